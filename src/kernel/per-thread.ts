import { lazy } from '../support/memo.js';
import { addon } from './addon.js';

/**
 * Something that holds kernel memory until the thread ends. vitest's vm pools evaluate our modules anew for each test
 * file, but load the addon once, so it is kept there.
 */
export function perThread<T>(name: string, make: () => T): () => T {
  return lazy(() => ((addon() as unknown as Record<symbol, T>)[Symbol.for(`ebpftest ${name}`)] ??= make()));
}
