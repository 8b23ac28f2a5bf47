/** Which kernel this thread's tests use: the local one, or one in a VM that is started on first use. */
import { lazy } from '../support/memo.js';
import { VmError, notice } from '../vm/errors.js';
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
  file?: unknown;
}

/** vitest's vm pools evaluate our modules anew for each test file, but load the addon once, so this is kept there. */
const kernels = lazy(
  (): Kernels =>
    ((addon() as unknown as Record<symbol, Kernels>)[KEY] ??= { local: new LocalKernel(addon()), started: 0 }),
);

const settings = lazy(guestSettings);

/** What a test framework tells of its test files. A VM that fails is replaced for the next file. */
export interface KernelUser {
  /** Something that stands for the running test file. */
  current(): unknown;
  /** Called with each error that is thrown for a VM that has failed or could not start. */
  fail(error: Error): void;
  /** Is to call `stop` if this process outlives the run of tests that it is part of. */
  whenAbandoned(stop: () => void): void;
}

/** On the global object, since copies of this module share one VM, and so must agree on who uses it. */
const shared = ((globalThis as Record<symbol, { user: KernelUser } | undefined>)[Symbol.for('ebpftest kernel user')] ??=
  {
    user: { current() {}, fail() {}, whenAbandoned() {} },
  });

export function setKernelUser(user: KernelUser): void {
  shared.user = user;
}

/** This machine's kernel, whichever the tests use. */
export const localKernel = (): Kernel => kernels().local;

/** Whether the tests use this machine's kernel. It starts no VM. */
export const isLocalKernel = (): boolean => settings() === undefined;

function start(state: Kernels): Guest {
  try {
    if (state.failure) throw new VmError(state.failure.message, { cause: state.failure.cause });
    if (state.started === 0) shared.user.whenAbandoned(() => state.guest?.machine.stop());
    return startGuest(settings()!, state.started++);
  } catch (error) {
    state.failure ??= error as Error;
    shared.user.fail(error as Error);
    throw error;
  }
}

/** This thread's VM. Only for tests that do not use the local kernel. */
export function guest(): Guest {
  const state = kernels();
  const file = shared.user.current();
  if (file !== state.file) {
    const late = state.guest?.machine.unnoticedFailure();
    if (late) notice(`starting a new VM, since the last one ended between two test files. ${late.message}`);
    if (state.failure ?? state.guest?.machine.failure) state.failure = state.guest = undefined;
  }
  state.file = file;
  state.guest ??= start(state);
  state.guest.machine.onFailure = shared.user.fail;
  return state.guest;
}

/** The kernel that the tests use. */
export const kernel = (): Kernel => (isLocalKernel() ? kernels().local : guest().kernel);
