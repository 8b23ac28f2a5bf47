/** What a thread keeps in its kernel. */
import { getOrCreate } from '../support/memo.js';
import { kernel } from './connection.js';

/**
 * Something that holds kernel memory or descriptors until the thread ends. It is made once, also where vitest's vm
 * pools evaluate our modules anew for each test file, and once more for a VM that takes the place of a failed one.
 */
export function perThread<T>(name: string, make: () => T): () => T {
  return () => getOrCreate(kernel().kept, name, make) as T;
}
