/** Which kernel this thread's tests use. */
import { lazy } from '../support/memo.js';
import { addon } from './addon.js';
import type { Kernel } from './client/kernel.js';
import { LocalKernel } from './client/local-kernel.js';

const KEY = Symbol.for('ebpftest kernels');

interface Kernels {
  readonly local: Kernel;
}

/** vitest's vm pools evaluate our modules anew for each test file, but load the addon once, so this is kept there. */
const kernels = lazy(
  (): Kernels => ((addon() as unknown as Record<symbol, Kernels>)[KEY] ??= { local: new LocalKernel(addon()) }),
);

/** This machine's kernel, whichever the tests use. */
export const localKernel = (): Kernel => kernels().local;

/** Whether the tests use this machine's kernel. It starts no VM. */
export const isLocalKernel = (): boolean => true;

/** The kernel that the tests use. */
export const kernel = (): Kernel => kernels().local;
