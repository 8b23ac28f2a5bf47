/** Adds a generated function that the verifier looks at once, however many calls it has. */
import { Linkage } from '../object/btf-types.js';
import { Binding } from '../object/elf.js';
import { addFunction } from '../object/model.js';
import type { BpfObject } from '../object/model.js';

/** It takes no arguments and returns an int. Without BTF it stays static. */
export function addGlobalFunction(object: BpfObject, definition: Parameters<typeof addFunction>[1]): void {
  const fn = addFunction(object, definition);
  const { btf } = object;
  if (!btf || fn.type === undefined) return;
  const type = btf.add('func', fn.name, btf.typeOf(fn.type, 'func').type, Linkage.GLOBAL);
  object.functions.set(fn.id, { ...fn, type, binding: Binding.GLOBAL });
}
