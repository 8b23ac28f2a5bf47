/** The few of the kernel's types that an object's CO-RE relocations can reach. */
import { getOrCreate } from '../support/memo.js';
import { KINDS, isComposite, isEnum, isSized, referencesOf } from './btf-types.js';
import type { BtfKind } from './btf-types.js';
import { Btf } from './btf.js';

/** What a relocation starts from. libbpf takes every type of the kernel's with this name and kind as a candidate. */
export type Root = readonly [kind: BtfKind, name: string];

/** libbpf ignores the last `___` that has a character other than `_` on each side, and all that follows. */
export const essentialName = (name: string): string => /^(.*[^_])___[^_]/.exec(name)?.[1] ?? name;

const kindsLike = (kind: BtfKind): BtfKind[] => (kind === 'enum' || kind === 'enum64' ? ['enum', 'enum64'] : [kind]);

const flavourLists = new WeakMap<object, string[]>();

export function candidatesFor(btf: Btf, [kind, name]: Root): number[] {
  return kindsLike(kind).flatMap((one) => {
    const named = btf.named(one);
    const flavours = getOrCreate(flavourLists, named, () => [...named.keys()].filter((key) => key.includes('___')));
    const names = new Set([name, ...flavours].filter((key) => essentialName(key) === name));
    return [...names].flatMap((key) => named.get(key) ?? []);
  });
}

/**
 * By id: whether its members are needed. No relocation looks into a struct or union behind a pointer, but one may
 * compare its name and kind.
 */
function reachedFrom(btf: Btf, roots: readonly Root[]): Map<number, boolean> {
  const reached = new Map<number, boolean>();
  const pending = roots.flatMap((root) => candidatesFor(btf, root)).map((id): [number, boolean] => [id, true]);
  for (const [id, whole] of pending) {
    if (id === 0 || reached.get(id) === true || reached.get(id) === whole) continue;
    reached.set(id, whole);
    const type = btf.type(id);
    if (isComposite(type) && !whole) continue;
    for (const next of referencesOf(type)) pending.push([next, whole && type.kind !== 'ptr']);
  }
  return reached;
}

/** A table against which these roots relocate as against `btf`, except that its types have other ids. */
export function subsetOf(btf: Btf, roots: readonly Root[]): Uint8Array {
  const reached = reachedFrom(btf, roots);
  const ids = [...reached.keys()].sort((a, b) => a - b);
  const renumbered = new Map(ids.map((id, index) => [id, index + 1]));
  const subset = Btf.empty();
  const newId = (id: number): number => renumbered.get(id) ?? 0;
  for (const id of ids) {
    const type = btf.type(id);
    const [, info, sizeOrType, ...rest] = btf.record(id) as [number, number, number, ...number[]];
    if (isComposite(type) && !reached.get(id)) {
      subset.add(type.kind, type.name, sizeOrType);
      continue;
    }
    // An item starts with its name. A member's and a parameter's type comes next.
    const [, , each] = KINDS[(info >>> 24) & 31]!;
    const words = rest.map((word, at) => {
      if (type.kind === 'array') return at < 2 ? newId(word) : word;
      if (each > 0 && at % each === 0) return subset.addString(btf.string(word));
      return !isEnum(type) && at % each === 1 ? newId(word) : word;
    });
    // The count goes with the flag that marks bit fields and signed enums.
    subset.add(type.kind, type.name, isSized(type) ? sizeOrType : newId(sizeOrType), info & 0x8000ffff, words);
  }
  return subset.bytes();
}
