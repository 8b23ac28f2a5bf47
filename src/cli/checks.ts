/** What `ebpftest doctor` looks at, one function for each row of its report. */
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { machine, release, type } from 'node:os';
import { resolve } from 'node:path';
import semver from 'semver';
import { findClang } from '../compile/clang/driver.js';
import { IN_A_VM, capability, libbpfVersion } from '../kernel/capability.js';
import { isLocalKernel, kernelInfo } from '../kernel/system.js';
import { quoted } from '../vm/errors.js';
import { hostImage } from '../vm/kernels/resolve.js';
import { usualKernel } from '../vm/kernels/usual.js';
import { deviceProblem, knownSuccess, trialRun } from '../vm/kvm.js';
import { qemuProgram } from '../vm/qemu.js';
import { virtiofs } from '../vm/sharing.js';
import { requireTool } from '../vm/tools.js';
import { ownManifest, readManifest } from './manifest.js';

export interface Finding {
  /** With `limited`, tests run, but not all of them or not as well. */
  state: 'ok' | 'limited' | 'missing';
  text: string;
  remedy?: string;
}

const BTF = '/sys/kernel/btf/vmlinux';
const GET_NODE = 'Install Node 24: see getting-started.md in the docs of ebpftest.';

const ok = (text: string): Finding => ({ state: 'ok', text });
const limited = (text: string, remedy?: string): Finding => ({ state: 'limited', text, remedy });
const missing = (text: string, remedy?: string): Finding => ({ state: 'missing', text, remedy });

/** Not through the VM's `runTool`, which needs a program that is built for Linux alone. */
function ask(path: string, flag: string): string {
  const options = { encoding: 'utf8', timeout: 20_000, killSignal: 'SIGKILL' } as const;
  const { status, stdout, stderr, error } = spawnSync(path, [flag], options);
  if (status === 0) return stdout;
  throw new Error(`${path} ${flag} failed.${quoted(error?.message ?? stderr)}`);
}

const versionOf = (path: string): string =>
  `${/version (\d[\d.]*)/.exec(ask(path, '--version'))?.[1] ?? 'of an unknown version'}, at ${path}`;

/** The package.json of a package, as a file at the first of these places that has it would import it. */
function findManifest(name: string, ...places: string[]): string | undefined {
  for (const place of places) {
    try {
      return createRequire(place).resolve(`${name}/package.json`);
    } catch {
      // Not installed there.
    }
  }
  return undefined;
}

const suitsNode = (range = '*'): boolean => semver.satisfies(process.versions.node, range, { includePrerelease: true });

/** A check that throws has found its subject missing, and the message says why. */
export const CHECKS = {
  Node() {
    const text = `${process.versions.node}, at ${process.execPath}`;
    return suitsNode(ownManifest().engines!.node) ? ok(text) : missing(`${text}, is too old for vitest`, GET_NODE);
  },

  vitest() {
    const supported = ownManifest().peerDependencies!.vitest!;
    const path = findManifest('vitest', resolve('package.json'), import.meta.url);
    if (!path) return missing('not installed in this project', 'Run `npm install --save-dev vitest`.');
    const { version } = readManifest(path);
    if (!semver.satisfies(version, supported, { includePrerelease: true }))
      return missing(
        `${version}, and ebpftest needs ${supported}`,
        `Run \`npm install --save-dev "vitest@${supported}"\`.`,
      );
    // vitest runs on Vite, which may ask for a later Node than vitest does.
    for (const [name, manifest] of Object.entries({ vitest: path, Vite: findManifest('vite', path) })) {
      const found = manifest === undefined ? undefined : readManifest(manifest);
      if (!suitsNode(found?.engines?.node))
        return missing(`${name} ${found!.version} needs Node ${found!.engines!.node}`, GET_NODE);
    }
    return ok(version);
  },

  privileges() {
    // With a kernel named, this starts its VM, or throws.
    const found = capability();
    if (!isLocalKernel())
      return ok(`none are needed: EBPFTEST_KERNEL has BPF loaded in a VM, on ${kernelInfo().release}`);
    return found.capable ? ok('this process can load BPF') : missing(found.reason);
  },

  kernel() {
    const text = `${type()} ${release()} on ${machine()}`;
    if (process.platform !== 'linux') return missing(text, 'Run the tests in a Linux container or VM.');
    try {
      return ok(`${text}; ebpftest vm boots ${hostImage()} by default`);
    } catch {
      return limited(`${text}; its image cannot be read, so a VM has to download a kernel`, `For example: ${IN_A_VM}`);
    }
  },

  BTF() {
    if (existsSync(BTF)) return ok(BTF);
    const remedy = 'Use a kernel built with CONFIG_DEBUG_INFO_BTF: EBPFTEST_KERNEL=debian:6.12 npx vitest';
    return limited(`there is no ${BTF}, which CO-RE, kfuncs and tracing programs need`, remedy);
  },

  libbpf: () => ok(libbpfVersion()),

  clang() {
    const path = findClang();
    const remedy = 'Install the package clang, 14 or later, or name yours in EBPFTEST_CLANG.';
    if (!path) return limited('not found, so only object files can be opened', remedy);
    const version = versionOf(path);
    if (parseInt(version) < 14) return limited(`${version}, is too old`, remedy);
    const targets = ask(path, '--print-targets');
    return /\bbpf\b/.test(targets) ? ok(version) : limited(`${version}, cannot compile for BPF`, remedy);
  },

  qemu: () => ok(versionOf(qemuProgram())),

  async sharing() {
    const found = await virtiofs();
    if (typeof found !== 'string') return ok('virtiofsd can share files read-only');
    return limited(found, "ebpftest vm uses 9p instead, which only some kernels lack, such as Debian's cloud flavour.");
  },

  kmod: () => ok(requireTool('depmod', "load a VM's modules")),

  async KVM() {
    const cause = deviceProblem()?.cause ?? (await trialRun());
    if (cause === undefined) {
      const booted = knownSuccess();
      if (booted) return ok(`${booted} has booted under it`);
      const remedy = `To try a kernel: EBPFTEST_KERNEL=${usualKernel()} npx ebpftest doctor`;
      return limited("qemu's firmware runs under it, but no kernel has been seen to boot", remedy);
    }
    const remedy = deviceProblem()?.remedy ?? 'If this machine is itself a VM, turn on nested virtualisation for it.';
    return limited(`${cause}, so a VM runs under software emulation, which is slow`, remedy);
  },
} satisfies Record<string, () => Finding | Promise<Finding>>;
