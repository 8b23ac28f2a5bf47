/** The kernel's error numbers, and their words. */
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { isLocalKernel } from './connection.js';

/** ENOTSUPP is the kernel's own, and reaches user space by accident. */
export const Errno = { ...constants.errno, ENOTSUPP: 524 };

const REMEDIES: Record<number, string> = {
  [Errno.EMFILE]: 'too many open files; close collections that are done with, or raise `ulimit -n`',
  [Errno.ENOTSUPP]: 'this kernel does not support it',
};

/** Such as "invalid argument (EINVAL)". */
export function describeErrno(errno: number): string {
  const [name, text] = getSystemErrorMap().get(-errno) ?? [
    errno === Errno.ENOTSUPP ? 'ENOTSUPP' : `error ${errno}`,
    'a failure',
  ];
  if (errno === Errno.ENOMEM && !isLocalKernel()) return `${text} in the VM; raise EBPFTEST_KERNEL_MEMORY (${name})`;
  return `${REMEDIES[errno] ?? text} (${name})`;
}
