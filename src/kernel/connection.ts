/** Which kernel this thread's tests use: the local one, or one in a VM that is started on first use. */
import { lazy } from '../support/memo.js';
import { VmError } from '../vm/errors.js';
import { addon } from './addon.js';
import type { Kernel } from './client/kernel.js';
import { LocalKernel } from './client/local-kernel.js';
import { type Guest, startGuest } from './guest/guest.js';
import { guestSettings } from './guest/settings.js';

const KEY = Symbol.for('ebpftest kernels');

interface Kernels {
  readonly local: Kernel;
  guest?: Guest;
  /** Why no guest could be started. */
  failure?: Error;
  /** How many guests have been started. */
  started: number;
  /** The test file that last used the guest, or asked for one. */
  user?: unknown;
}

/** vitest's vm pools evaluate our modules anew for each test file, but load the addon once, so this is kept there. */
const kernels = lazy(
  (): Kernels =>
    ((addon() as unknown as Record<symbol, Kernels>)[KEY] ??= { local: new LocalKernel(addon()), started: 0 }),
);

const settings = lazy(guestSettings);

let currentUser = (): unknown => undefined;

/** `current` is to give something that stands for the running test file. A VM that fails is replaced for the next. */
export function setKernelUser(current: () => unknown): void {
  currentUser = current;
}

/** This machine's kernel, whichever the tests use. */
export const localKernel = (): Kernel => kernels().local;

/** Whether the tests use this machine's kernel. It starts no VM. */
export const isLocalKernel = (): boolean => settings() === undefined;

/** This thread's VM. Only for tests that do not use the local kernel. */
export function guest(): Guest {
  const state = kernels();
  const user = currentUser();
  if (user !== state.user && (state.failure ?? state.guest?.machine.failure)) state.failure = state.guest = undefined;
  state.user = user;
  if (state.guest) return state.guest;
  if (state.failure) throw new VmError(state.failure.message, { cause: state.failure.cause });
  try {
    return (state.guest = startGuest(settings()!, state.started++));
  } catch (error) {
    throw (state.failure = error as Error);
  }
}

/** Why the running test file's VM has failed or could not start, if so. */
export function guestFailure(): Error | undefined {
  const { user, failure, guest } = kernels();
  return user === currentUser() ? (failure ?? guest?.machine.failure) : undefined;
}

/** The kernel that the tests use. */
export const kernel = (): Kernel => (isLocalKernel() ? kernels().local : guest().kernel);
