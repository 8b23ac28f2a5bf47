/** What the tests' kernel says of itself. This machine's own /proc and /sys may describe another one. */
import { createHash, randomUUID } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { EbpftestError } from '../support/errors.js';
import { lazy } from '../support/memo.js';
import { EMULATED } from '../vm/qemu.js';
import { isLocalKernel, kernel, localKernel } from './connection.js';
import { Errno, describeErrno } from './errno.js';

/** The kernel that the tests use. */
export interface KernelInfo {
  /** As `uname -r` gives it, such as `6.12.48+deb13-amd64`. */
  readonly release: string;
  /** As `process.arch` names it, such as `x64`. */
  readonly arch: string;
  /** How many values a per-CPU map has for each key. */
  readonly cpus: number;
  /** Whether it is the kernel that the tests' own process runs on, and not one in a VM. */
  readonly local: boolean;
}

export { isLocalKernel } from './connection.js';

/** For a message about what the kernel has, such as its devices and CPUs. */
export const kernelsMachine = (): string => (isLocalKernel() ? 'this machine' : 'the VM');

const system = lazy(() => kernel().describeSystem());

export const pageSize = (): number => system().pageSize;
export const possibleCpus = lazy(() => kernel().possibleCpus());

/** Such as "1.1". A VM has this machine's. Throws where there is no addon. */
export const libbpfVersion = lazy(() => localKernel().describeSystem().libbpf);

/**
 * Describes the kernel that the tests use. Where that is in a VM, the VM is started.
 *
 * @example
 * test.skipIf(kernelInfo().release.startsWith('6.1.'))('a netfilter program drops the packet', () => {});
 */
export function kernelInfo(): KernelInfo {
  // A guest runs this machine's libbpf, so it has this machine's architecture.
  return { release: system().release, arch: process.arch, cpus: possibleCpus(), local: isLocalKernel() };
}

const ABSENT = [Errno.ENOENT, Errno.ENOTDIR, Errno.EACCES, Errno.EPERM];

function isPresent(path: string, errno: number): boolean {
  if (errno === 0 || ABSENT.includes(errno)) return errno === 0;
  throw new EbpftestError('ERR_KERNEL', `Cannot read the kernel's ${path}: ${describeErrno(errno)}.`);
}

/** A file of /proc or /sys, or nothing if there is none that may be read. */
export function kernelFile(path: string): Buffer | undefined {
  const { errno, bytes } = kernel().readFile(path);
  return isPresent(path, errno) ? Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length) : undefined;
}

/** The sorted names in a folder of /proc or /sys. One that is missing has none. */
export function kernelFolder(path: string): string[] {
  const { errno, names } = kernel().listFolder(path);
  return isPresent(path, errno) ? names.sort() : [];
}

/** The text of the kernel's `.config`, from where libbpf reads it. */
export const kernelConfig = lazy((): string | undefined => {
  const plain = kernelFile(`/boot/config-${system().release}`);
  const packed = plain ? undefined : kernelFile('/proc/config.gz');
  return (packed ? gunzipSync(packed) : plain)?.toString('latin1');
});

/** Whether the kernel is in one of our VMs, of either kind, on an emulated processor. */
export const isEmulated = lazy((): boolean => kernelFile('/proc/cmdline')?.includes(EMULATED) ?? false);

/** For cache keys. It differs between kernels, between boots, between snapshots of a VM, and between libbpfs. */
export const kernelId = lazy((): string => {
  // Where the boot cannot be told, nothing is shared with another process.
  const boot = kernelFile('/proc/sys/kernel/random/boot_id')?.toString() ?? randomUUID();
  return createHash('sha256')
    .update(JSON.stringify([boot, system()]))
    .digest('hex')
    .slice(0, 32);
});
