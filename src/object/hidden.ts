/** Functions that other files can call, and that libbpf has the verifier treat as static: those marked `__hidden`. */
import { Linkage } from './btf-types.js';
import { editable, isProgram } from './model.js';
import type { BpfObject } from './model.js';

/** STV_INTERNAL and STV_HIDDEN */
const HIDDEN = [1, 2];

export const isHidden = ({ visibility }: { visibility: number }): boolean => HIDDEN.includes(visibility & 3);

/**
 * The object whose BTF says so already. libbpf finds such a function by its symbol and its name, and a pass's copy of it
 * has neither. The linker would refuse the result.
 */
export function withHiddenAsStatic(given: BpfObject): BpfObject {
  const ids = [...given.functions.values()]
    .filter((fn) => !isProgram(fn) && isHidden(fn))
    .flatMap(({ type }) => type ?? [])
    .filter((id) => given.btf!.typeOf(id, 'func').linkage === Linkage.GLOBAL);
  if (ids.length === 0) return given;
  const object = editable(given);
  for (const id of ids) {
    const { name, type } = given.btf!.typeOf(id, 'func');
    object.btf!.replace(id, 'func', name, type, Linkage.STATIC);
  }
  return object;
}
