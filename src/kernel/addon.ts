/** Finds and loads the addon. */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildAddon } from '../support/build-addon.js';
import { EbpftestError } from '../support/errors.js';
import { lazy } from '../support/memo.js';
import type { Core } from './client/local-kernel.js';
import type { Errno } from './client/types.js';

/** A process whose descriptors 3 and 4 are sockets to us, and whose 2 and 5 are files in memory. */
export interface Child {
  readonly pid: number;
  /** These two give how many bytes moved, 0 if none did in that time, or -1 once the socket is closed. */
  send(descriptor: number, bytes: Uint8Array, milliseconds: number): number;
  receive(descriptor: number, into: Uint8Array, milliseconds: number): number;
  /** Our own descriptor for one of the child's. */
  descriptor(theirs: number): number;
  /** As `waitpid` gives it, once the process has ended. */
  status(): number | undefined;
  /** Kills it, and closes our descriptors. The end of this thread does so too. */
  stop(): void;
}

export interface Addon extends Core {
  readonly Child: new (command: readonly string[], environment: readonly string[]) => Child;
  /** An exclusive `flock` that does not wait. */
  tryLock(fd: number): Errno;
}

const packageFolder = fileURLToPath(new URL('../..', import.meta.url));
const loader = (): { (folder: string): Addon; path(folder: string): string } =>
  createRequire(import.meta.url)('node-gyp-build');

/** Where the addon was found: in the package, or in the cache if it had to be built. */
let addonFolder = packageFolder;

/** The program that serves requests in a VM. It is built along with the addon, and lies beside it. */
export const agentPath = (): string => join(dirname(loader().path(addonFolder)), 'ebpftest-agent');

/** The addon, or why there is none and what to do about it. */
export const findAddon = lazy((): Addon | string => {
  if (process.platform !== 'linux') {
    return `eBPF needs Linux, and this is ${process.platform}. Run the tests in a Linux VM or container.`;
  }
  try {
    return loader()(packageFolder);
  } catch (error) {
    const { message } = error as Error;
    if (/Too many open files|EMFILE/.test(message))
      throw new EbpftestError('ERR_INCAPABLE', `Cannot load ebpftest's addon: ${message}`, { cause: error });
    const built = buildAddon(packageFolder);
    if (built.ok) return loader()((addonFolder = built.folder));
    const remedy = /libbpf\.so.*No such file/.test(message)
      ? 'Install libbpf 1.1 or later: sudo apt install libbpf1.'
      : built.reason;
    return `ebpftest's addon cannot be loaded (${message.split('\n')[0]!.replace(/ for platform=.*/, '')}). ${remedy}`;
  }
});

export function addon(): Addon {
  const found = findAddon();
  if (typeof found === 'string') throw new EbpftestError('ERR_INCAPABLE', found);
  return found;
}
