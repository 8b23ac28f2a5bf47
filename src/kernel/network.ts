/** A network namespace with nothing but loopback, for runs that must not reach the machine's interfaces. */
import { kernel } from './connection.js';
import { Errno, describeErrno } from './errno.js';
import { perThread } from './per-thread.js';

let isPrivate = false;

/** Whether the next run is to be made in the namespace. */
export const networkIsPrivate = (): boolean => isPrivate;

/** Why there can be no such namespace, if there cannot. The first call makes it. */
export const privateNetworkProblem = perThread('private network', (): string | undefined => {
  const errno = kernel().openPrivateNetwork();
  if (errno === 0) return undefined;
  return errno === Errno.EPERM
    ? 'a network namespace takes CAP_SYS_ADMIN, which this process lacks'
    : `the kernel gives no network namespace: ${describeErrno(errno)}`;
});

/** Makes the runs of `action` in the namespace. The thread is in it only during each run. */
export function inPrivateNetwork<T>(action: () => T): T {
  const before = isPrivate;
  isPrivate = true;
  try {
    return action();
  } finally {
    isPrivate = before;
  }
}
