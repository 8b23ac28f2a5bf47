/** Whether this process can load BPF, and what to do if it cannot. */
import { Assembler } from '../object/assembler.js';
import { EbpftestError } from '../support/errors.js';
import { ownTime } from '../support/own-time.js';
import { usualKernel } from '../vm/kernels/usual.js';
import { findAddon } from './addon.js';
import { isLocalKernel } from './connection.js';
import { Errno, describeErrno } from './errno.js';
import { tryProgram } from './probe.js';

export { libbpfVersion } from './system.js';

const SCHED_CLS = { number: 3, attachType: 0, flags: 0 };

export type Capability = { capable: true } | { capable: false; reason: string };

/** A command that has the tests use a kernel in a VM. */
export const IN_A_VM = `EBPFTEST_KERNEL=${usualKernel()} npx vitest`;
const WAY_OUT = `Run \`sudo npx vitest\`, or without root \`${IN_A_VM}\`, which uses a kernel in a VM.`;

function lacking(what: string): Capability {
  const reason =
    process.geteuid?.() === 0
      ? `this process is root but may not ${what}. Give its container CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN ` +
        `(or --privileged), or run \`${IN_A_VM}\`, which uses a kernel in a VM.`
      : `this process may not ${what}: that takes root, or CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN. ${WAY_OUT}`;
  return { capable: false, reason };
}

/**
 * Whether this process can load BPF, and if not, why and what to do. It asks the kernel to load a tc program that
 * returns a pointer, which takes all three capabilities.
 */
export const capability = (): Capability => ownTime(null, askKernel);

function askKernel(): Capability {
  const found = findAddon();
  // Tests for which a kernel is named are never skipped: what keeps its VM from starting is thrown.
  if (typeof found === 'string' && isLocalKernel()) return { capable: false, reason: found };
  const errno = tryProgram(SCHED_CLS, new Assembler().op('r0', '=', 'r10').exit());
  if (errno === 0) return { capable: true };
  if (!isLocalKernel()) {
    throw new EbpftestError(
      'ERR_KERNEL',
      `The kernel in the VM loads no tc program: ${describeErrno(errno)}. It needs CONFIG_BPF_SYSCALL and CONFIG_NET.`,
    );
  }
  if (errno === Errno.EPERM || errno === Errno.EACCES) return lacking('load BPF programs');
  if (errno === Errno.ENOSYS || errno === Errno.EINVAL) {
    return {
      capable: false,
      reason: `this kernel was built without BPF for networking. Name another in EBPFTEST_KERNEL, such as debian:6.12, to use it in a VM.`,
    };
  }
  // A passing shortage says nothing about privileges, and must not become a skip.
  throw new EbpftestError('ERR_KERNEL', `Cannot find out whether this process may load BPF: ${describeErrno(errno)}.`);
}

/** Throws with the way out, if `errno` comes of this process's want of privileges. */
export function blamePrivileges(errno: number, action: string): void {
  const found = errno === Errno.EPERM || errno === Errno.EACCES ? capability() : undefined;
  if (found && !found.capable) {
    throw new EbpftestError(
      'ERR_INCAPABLE',
      `Cannot ${action}: ${found.reason} To skip such tests, call skipIfIncapable().`,
    );
  }
}
