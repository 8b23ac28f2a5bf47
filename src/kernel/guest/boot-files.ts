/** What a worker's guest boots from: the kernel, and an initramfs with the agent and this machine's libbpf. */
import { existsSync, readFileSync } from 'node:fs';
import { basename, isAbsolute } from 'node:path';
import type { CpioEntry } from '../../vm/archive/cpio.js';
import { VmError, quoted } from '../../vm/errors.js';
import { initramfs } from '../../vm/initramfs.js';
import { AGENT_DRIVERS, DriverList } from '../../vm/kernels/drivers.js';
import { fastestImage } from '../../vm/kernels/expand.js';
import type { Kernel } from '../../vm/kernels/kernel.js';
import { ModuleIndex } from '../../vm/kernels/modules.js';
import { nativeProgram } from '../../vm/native.js';
import { type Step, agentPlan } from '../../vm/plan.js';
import { runTool } from '../../vm/tools.js';
import { agentPath } from '../addon.js';

export interface GuestFiles {
  readonly kernel: Kernel;
  /** The kernel, in the form that qemu is to boot. */
  readonly image: string;
  readonly initramfs: Buffer;
  readonly plan: Step[];
  readonly execChild: string;
  /** The files of this machine that all this was made from. */
  readonly sources: string[];
}

/** The agent's shared libraries, and among them the loader that finds them. */
async function librariesOf(agent: string, signal: AbortSignal): Promise<{ loader: string; libraries: string[] }> {
  if (!existsSync(agent)) throw new VmError(`Cannot start a VM: there is no ${agent}. Run \`npm rebuild ebpftest\`.`);
  const listed = await runTool("list the libraries of ebpftest's agent", ['ldd', agent], { signal });
  const libraries = Array.from(listed.matchAll(/^\s*(?:\S+ => )?(.+) \(0x[\da-f]+\)$/gm), ([, path]) => path!).filter(
    isAbsolute,
  );
  const loader = libraries.find((path) => basename(path).startsWith('ld-'));
  if (loader && !listed.includes('not found')) return { loader, libraries: [...new Set(libraries)] };
  throw new VmError(`Cannot start a VM: libraries of ${agent} are missing.${quoted(listed, 20)}`);
}

function moduleFiles(kernel: Kernel, wanted: readonly string[]): string[] {
  const drivers = new DriverList(kernel);
  const missing = drivers.missing(AGENT_DRIVERS);
  if (missing.length > 0) throw drivers.lacking(missing);
  const index = new ModuleIndex(kernel.modules);
  const extra = wanted.flatMap((name) => {
    const files = index.files(name);
    if (files.length > 0 || index.isBuiltIn(name)) return files;
    throw new VmError(
      `Cannot boot ${kernel.name}: it has no module ${name}. Take that out of the modules that you name.`,
    );
  });
  return [...new Set([...drivers.files(AGENT_DRIVERS), ...extra])];
}

export async function guestFiles(kernel: Kernel, wanted: readonly string[], signal: AbortSignal): Promise<GuestFiles> {
  const agent = agentPath();
  const modules = moduleFiles(kernel, wanted);
  const { loader, libraries } = await librariesOf(agent, signal);
  const folder = (name: string): CpioEntry => ({ name, mode: 0o040755 });
  const program = (name: string, path: string): CpioEntry => ({ name, mode: 0o100755, content: readFileSync(path) });
  const others = [
    folder('lib'),
    ...libraries.map((path) => program(`lib/${basename(path)}`, path)),
    program('agent', agent),
    folder('boot'),
  ];
  // libbpf reads the values of `__kconfig` externs there.
  if (kernel.config) {
    others.push({
      name: `boot/config-${kernel.release}`,
      mode: 0o100644,
      content: Buffer.from(kernel.config, 'latin1'),
    });
  }
  const plan = agentPlan(modules, [`/lib/${basename(loader)}`, '--library-path', '/lib', '/agent']);
  const [init, execChild] = [await nativeProgram('init'), await nativeProgram('exec-child')];
  return {
    kernel,
    image: await fastestImage(kernel),
    initramfs: await initramfs(modules, plan, others),
    plan,
    execChild,
    sources: [kernel.image, ...modules, agent, ...libraries, init, execChild],
  };
}
