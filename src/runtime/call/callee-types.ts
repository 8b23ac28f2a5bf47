/** The layouts in which a called function finds its arguments. */
import { kernelBtf } from '../../kernel/kernel-btf.js';
import { tagOf } from '../../object/ctype.js';
import type { CType, StructType } from '../../object/ctype.js';
import { asInMemory } from '../../rewrite/stubs/capture.js';
import { getOrCreate } from '../../support/memo.js';
import { addedTypes, layoutFor } from '../run/made-up/kernel-types.js';
import type { Build, Source } from '../source/source.js';
import { typeNamedIn } from '../source/type-lookup.js';
import type { CalleeTypes } from './callee.js';
import type { Definition } from './definition.js';
import { memberPointers } from './pointers.js';
import type { Pointer } from './pointers.js';

/** The kernel's layout of `own`, and after it those of its fields that this kernel lacks. */
function withAbsentFields(own: CType, layout: CType): CType {
  const added = addedTypes.get(tagOf(own) ?? '');
  if (!added || own.kind !== 'struct' || layout.kind !== 'struct') return layout;
  const has = ({ members }: StructType, name: string): boolean => members.some((one) => one.name === name);
  const absent = added.members.filter(({ name }) => has(own, name) && !has(layout, name));
  return absent.length === 0 ? layout : { ...layout, size: added.size, members: [...layout.members, ...absent] };
}

/** `withAbsent` is for a function that runs where such fields are made up. */
export function typesOf(
  source: Source,
  { object }: Build,
  { origins, structNamed }: Definition,
  withAbsent = false,
): CalleeTypes {
  const layouts = new Map<CType, CType>();
  const kernels = new Set<CType>();
  const pointers = new Map<StructType, (Pointer | undefined)[]>();
  const layoutOf = (type: CType): CType =>
    getOrCreate(layouts, type, () => {
      const own = (type.kind === 'void' && tagOf(type) && structNamed(`struct ${tagOf(type)}`)) || type;
      const known = own.kind === 'void' ? layoutFor(own, object) : asInMemory(own, object, kernelBtf);
      const layout = withAbsent ? withAbsentFields(own, known) : known;
      if (layout !== own) kernels.add(layout);
      layouts.set(layout, layout);
      return layout;
    });
  return {
    layoutOf,
    isKernels: (type) => kernels.has(layoutOf(type)),
    named: (name) => typeNamedIn(source, name),
    pointersIn: (struct) => getOrCreate(pointers, struct, () => memberPointers(struct, origins)),
  };
}
