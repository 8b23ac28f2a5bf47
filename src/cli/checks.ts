import { existsSync } from 'node:fs';
import { machine, release, type } from 'node:os';
import { findClang } from '../compile/clang.js';
import { capability, libbpfVersion } from '../kernel/capability.js';
import { hostImage } from '../vm/kernels/resolve.js';
import { deviceProblem, trialRun } from '../vm/kvm.js';
import { qemuProgram } from '../vm/qemu.js';
import { virtiofs } from '../vm/sharing.js';
import { requireTool, runTool } from '../vm/tools.js';

export interface Finding {
  /** With `limited`, tests run, but not all of them or not as well. */
  state: 'ok' | 'limited' | 'missing';
  text: string;
  remedy?: string;
}

const BTF = '/sys/kernel/btf/vmlinux';
const IN_A_VM = 'npx ebpftest vm --kernel debian:6.12 -- vitest run';

const ok = (text: string): Finding => ({ state: 'ok', text });
const limited = (text: string, remedy?: string): Finding => ({ state: 'limited', text, remedy });
const missing = (text: string, remedy?: string): Finding => ({ state: 'missing', text, remedy });

async function versionOf(path: string): Promise<string> {
  const output = await runTool(`run ${path}`, [path, '--version'], { signal: AbortSignal.timeout(20_000) });
  return `${/version (\d[\d.]*)/.exec(output)?.[1] ?? 'of an unknown version'}, at ${path}`;
}

/** What `ebpftest doctor` looks at. A check that throws has found its subject missing, and the message says why. */
export const CHECKS = {
  privileges() {
    const found = capability();
    return found.capable ? ok('this process can load BPF') : missing(found.reason);
  },

  kernel() {
    const text = `${type()} ${release()} on ${machine()}`;
    if (process.platform !== 'linux') return missing(text, 'Run the tests in a Linux container or VM.');
    try {
      return ok(`${text}; ebpftest vm boots ${hostImage()} by default`);
    } catch {
      return limited(`${text}; its image cannot be read, so a VM cannot boot it`, `Name a kernel: ${IN_A_VM}`);
    }
  },

  BTF() {
    if (existsSync(BTF)) return ok(BTF);
    const remedy = `Use a kernel built with CONFIG_DEBUG_INFO_BTF: ${IN_A_VM}`;
    return limited(`there is no ${BTF}, which CO-RE, kfuncs and tracing programs need`, remedy);
  },

  libbpf: () => ok(libbpfVersion()),

  async clang() {
    const path = findClang();
    const remedy = 'Install the package clang, 14 or later, or name yours in EBPFTEST_CLANG.';
    if (!path) return limited('not found, so only object files can be opened', remedy);
    const version = await versionOf(path);
    if (parseInt(version) < 14) return limited(`${version}, is too old`, remedy);
    const targets = await runTool(`run ${path}`, [path, '--print-targets'], {});
    return /\bbpf\b/.test(targets) ? ok(version) : limited(`${version}, cannot compile for BPF`, remedy);
  },

  qemu: async () => ok(await versionOf(qemuProgram())),

  async sharing() {
    const found = await virtiofs();
    if (typeof found !== 'string') return ok('virtiofsd can share files read-only');
    return limited(found, "A VM uses 9p instead, which only some kernels lack, such as Debian's cloud flavour.");
  },

  kmod: () => ok(requireTool('depmod', "load a VM's modules")),

  async KVM() {
    const cause = deviceProblem()?.cause ?? (await trialRun());
    if (cause === undefined) return ok('a guest starts under it');
    const remedy = deviceProblem()?.remedy ?? 'If this machine is itself a VM, turn on nested virtualisation for it.';
    return limited(`${cause}, so a VM runs under software emulation, which is slow`, remedy);
  },
} satisfies Record<string, () => Finding | Promise<Finding>>;
