/** Empties the slots of program arrays that name programs which are not loaded. */
import { editable } from '../object/model.js';
import type { BpfFunction, BpfObject } from '../object/model.js';

/** libbpf fails on a program array whose initialiser names a program that is not loaded. This leaves those slots empty. */
export function withoutUnloadedSlots(object: BpfObject, programs: readonly BpfFunction[]): BpfObject {
  const loaded = new Set(programs.map(({ id }) => id));
  const pointers = object.pointers.filter(
    ({ section, target }) => section.name !== '.maps' || typeof target !== 'string' || loaded.has(target),
  );
  return pointers.length === object.pointers.length ? object : { ...editable(object), pointers };
}
