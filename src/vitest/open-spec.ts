import type { CompileOptions } from '../compile/clang.js';
import type { Collection as AnyCollection } from '../runtime/collection.js';
import { Spec as AnySpec } from '../runtime/spec.js';
import { keeper } from './lifetime.js';
import { mockFunction } from './mock-function.js';
import type { MockFunction } from './mock-function.js';

export type Spec = AnySpec<MockFunction>;
export type Collection = AnyCollection<MockFunction>;

/**
 * Opens a BPF object or a `.c` file, by path or file URL, or an object's bytes. Nothing is read or compiled until the
 * spec is first used.
 *
 * @example
 * const spec = openSpec(new URL('./router.bpf.c', import.meta.url));
 */
export function openSpec(source: string | URL | Uint8Array, options: CompileOptions = {}): Spec {
  return new AnySpec(source, options, { keeper, mockFunction });
}
