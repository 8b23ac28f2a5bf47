/** What libbpf before 1.4 cannot read: a map's 64-bit numbers, and variables in an arena. */
import { isComposite, isEnum } from '../object/btf-types.js';
import { mapLoadedBy } from '../object/declarations.js';
import type { ElfSymbol } from '../object/elf.js';
import { editable } from '../object/model.js';
import type { BpfFunction, BpfObject } from '../object/model.js';

const ARENA = 33;

export const isInArena = (symbol: ElfSymbol | undefined): boolean => !!symbol?.section?.name.startsWith('.addr_space.');

/** The name of an arena, or of a variable in one, that the function refers to. */
export function arenaUsedBy(object: BpfObject, fn: BpfFunction): string | undefined {
  const use = fn.instructions.find(
    (one) => one.symbol && (isInArena(one.symbol) || mapLoadedBy(object, one)?.type === ARENA),
  );
  return use && (use.symbol!.name || use.symbol!.section!.name);
}

/**
 * The object in which each `__ulong(name, n)` of a map, which is an enum, has the older form of `__uint()`. The only
 * number that does not fit is an arena's address. It becomes 0, and no program can use such an arena.
 */
export function withNarrowMapNumbers(given: BpfObject): BpfObject {
  const lists = given.btf?.find('.maps', 'datasec');
  if (lists === undefined) return given;
  let object = given;
  for (const entry of given.btf!.typeOf(lists, 'datasec').variables) {
    const old = given.btf!;
    const id = old.resolve(old.typeOf(entry.type, 'var').type);
    const definition = old.type(id);
    if (!isComposite(definition) || !definition.members.some(({ type }) => isEnum(old.type(old.resolve(type)))))
      continue;
    if (object === given) object = editable(given);
    const btf = object.btf!;
    const int = btf.add('int', 'int', 4, 0, [(1 << 24) | 32]);
    const words = definition.members.flatMap(({ name, type, bitOffset }) => {
      const number = old.type(old.resolve(type));
      if (!isEnum(number)) return [btf.addString(name), type, bitOffset];
      const value = number.values[0]?.value ?? 0n;
      const array = btf.add('array', '', 0, 0, [int, int, value < 2n ** 32n ? Number(value) : 0]);
      return [btf.addString(name), btf.add('ptr', '', array), bitOffset];
    });
    btf.replace(id, 'struct', definition.name, definition.size, definition.members.length, words);
  }
  return object;
}
