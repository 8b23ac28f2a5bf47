/**
 * A function that takes a pack of its arguments keeps its C prototype in the BTF, for stubs to read the pack by. From
 * 7.3 on, the kernel takes a sixth parameter there for an argument on the stack, and refuses a call that passes none.
 */
import { Linkage } from '../../object/btf-types.js';
import type { BpfObject } from '../../object/model.js';

/** Gives these functions, and their copies, prototypes with no parameters. `object` must be an editable one. */
export function dropPackedPrototypes(object: BpfObject, packed: Iterable<string>): void {
  const { btf, functions } = object;
  const types = new Set([...packed].map((id) => functions.get(id)?.type));
  for (const fn of functions.values()) {
    if (!btf || fn.type === undefined || !types.has(fn.type)) continue;
    const { name, type } = btf.typeOf(fn.type, 'func');
    const prototype = btf.add('func_proto', '', btf.typeOf(type, 'func_proto').type);
    functions.set(fn.id, { ...fn, type: btf.add('func', name, prototype, Linkage.STATIC) });
  }
}
