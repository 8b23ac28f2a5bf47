/**
 * Maps that are defined as plain words in a section named `maps`, which libbpf has refused since 1.0. They are given the
 * definitions in BTF that it wants.
 *
 * | Loader | Words |
 * | --- | --- |
 * | libbpf | type, key size, value size, entries, flags |
 * | aya, older iproute2 | those, id, pinning |
 * | iproute2 | those, the id of its inner map, its own slot in an outer map |
 */
import { viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { Btf } from './btf.js';
import { cTypeOf } from './ctype-from-btf.js';
import { check } from './damage.js';
import { addSection, editInstructions, removeSections } from './data-sections.js';
import type { NewVariable } from './data-sections.js';
import { RelocationType, SymbolType } from './elf.js';
import type { ElfSection, ElfSymbol } from './elf.js';
import { editable } from './model.js';
import type { BpfObject, DataPointer } from './model.js';

const MAPS_OF_MAPS = [12, 13];
const NO_SLOT = 0xffffffff;
const MOST_SLOTS = 65_536;

interface LegacyMap {
  readonly symbol: ElfSymbol;
  readonly numbers: { type: number; key_size: number; value_size: number; max_entries: number; map_flags: number };
  readonly id: number;
  readonly innerId: number;
  readonly slot: number;
}

const holdsMaps = ({ numbers }: LegacyMap): boolean => MAPS_OF_MAPS.includes(numbers.type);
const isLegacy = ({ name }: ElfSection): boolean => /^maps(\/|$)/.test(name);

function legacyMapsIn(object: BpfObject, section: ElfSection): LegacyMap[] {
  const symbols = object.symbols.filter(
    (one) => one.section === section && one.type !== SymbolType.SECTION && one.name,
  );
  return symbols.map((symbol) => {
    // Old compilers gave a symbol no size.
    const size = symbol.size || section.size / symbols.length;
    const bytes = section.bytes.subarray(symbol.value, symbol.value + size);
    check(bytes.length >= 16, `the definition of map ${symbol.name} is too short`);
    const word = (index: number): number =>
      index * 4 + 4 <= bytes.length ? viewOf(bytes).getUint32(index * 4, true) : 0;
    const numbers = { type: word(0), key_size: word(1), value_size: word(2), max_entries: word(3), map_flags: word(4) };
    return { symbol, numbers, id: word(5), innerId: word(7), slot: word(8) };
  });
}

/** The types that the macro `BPF_ANNOTATE_KV_PAIR` notes for a map, as far as they have the sizes that it states. */
function annotatedTypes(btf: Btf, { symbol, numbers }: LegacyMap): Map<string, number> {
  const id = btf.find(`____btf_map_${symbol.name}`, 'struct');
  const sizes: Record<string, number> = { key: numbers.key_size, value: numbers.value_size };
  const members = id === undefined ? [] : btf.typeOf(id, 'struct').members;
  return new Map(
    members.filter(({ name, type }) => cTypeOf(btf, type).size === sizes[name]).map(({ name, type }) => [name, type]),
  );
}

/** Adds the struct that `__uint()`, `__type()` and `__array()` would have made. */
function addDefinition(btf: Btf, map: LegacyMap, inner: LegacyMap | undefined): { type: number; size: number } {
  const int = btf.add('int', 'int', 4, 0, [(1 << 24) | 32]);
  const arrayOf = (type: number, length: number): number => btf.add('array', '', 0, 0, [type, int, length]);
  const types = annotatedTypes(btf, map);
  const members = Object.entries(map.numbers).flatMap(([name, value]): [string, number][] => {
    const part = name.replace('_size', '');
    if (inner && part === 'value') return [];
    return [
      types.has(part) ? [part, btf.add('ptr', '', types.get(part)!)] : [name, btf.add('ptr', '', arrayOf(int, value))],
    ];
  });
  const size = members.length * 8;
  if (inner) members.push(['values', arrayOf(btf.add('ptr', '', addDefinition(btf, inner, undefined).type), 0)]);
  const words = members.flatMap(([name, type], index) => [btf.addString(name), type, index * 64]);
  return { type: btf.add('struct', '', size, members.length, words), size };
}

/** The maps that iproute2 puts into this one. The first serves as the pattern of all. */
function innerMapsOf(outer: LegacyMap, all: readonly LegacyMap[]): LegacyMap[] {
  if (!holdsMaps(outer) || outer.innerId === 0) return [];
  const inner = all.filter((one) => one !== outer && one.id === outer.innerId);
  const stray = inner.find(({ slot }) => slot !== NO_SLOT && slot >= Math.min(outer.numbers.max_entries, MOST_SLOTS));
  if (!stray) return inner;
  throw new EbpftestError(
    'ERR_OBJECT',
    `map ${stray.symbol.name} asks for slot ${stray.slot} of ${outer.symbol.name}, which is beyond those that can be filled at the load.`,
  );
}

/** The variables of `.maps`, where the object has both kinds. */
function presentMaps({ btf, symbols }: BpfObject): (NewVariable & { symbol: ElfSymbol })[] {
  const id = btf!.find('.maps', 'datasec');
  return (id === undefined ? [] : btf!.typeOf(id, 'datasec').variables).flatMap((entry) => {
    const { name, type } = btf!.typeOf(entry.type, 'var');
    const symbol = symbols.find((one) => one.name === name && one.section?.name === '.maps');
    return symbol ? [{ name, type, size: symbol.size, symbol }] : [];
  });
}

/** The object with all its maps in `.maps`. It is the same object if they are there already. */
export function withModernMaps(given: BpfObject): BpfObject {
  const legacy = given.sections.filter(isLegacy).flatMap((section) => legacyMapsIn(given, section));
  if (legacy.length === 0) return given;
  // libbpf makes maps in their order, and fills a map of maps at once.
  legacy.sort((a, b) => Number(holdsMaps(a)) - Number(holdsMaps(b)));
  const object = editable({ ...given, btf: given.btf ?? Btf.empty() });
  const present = presentMaps(object);
  const converted = legacy.map((map) => {
    const inner = innerMapsOf(map, legacy);
    const { type, size } = addDefinition(object.btf!, map, inner[0]);
    const slots = inner
      .filter(({ slot }) => slot !== NO_SLOT)
      .map(({ symbol, slot }) => ({ symbol, at: size + slot * 8 }));
    return {
      name: map.symbol.name,
      symbol: map.symbol,
      type,
      size: Math.max(size, ...slots.map(({ at }) => at + 8)),
      slots,
    };
  });

  const old = given.sections.filter((section) => isLegacy(section) || section.name === '.maps');
  const all = [...present, ...converted];
  removeSections(object, old);
  const symbols = addSection(object, '.maps', all);
  const section = symbols[0]!.section!;
  /** Where a byte of one of the old sections is now. */
  const moved = (from: ElfSection | undefined, offset: number): { symbol: ElfSymbol; offset: number } => {
    const index = all.findIndex(
      ({ symbol: { section, value, size } }) => section === from && offset >= value && offset < value + (size || 1),
    );
    check(index >= 0, `something refers to byte ${offset} of ${from?.name}, where no map is`);
    return { symbol: symbols[index]!, offset: symbols[index]!.value + offset - all[index]!.symbol.value };
  };
  const isOld = (symbol: ElfSymbol | undefined): symbol is ElfSymbol =>
    !!symbol?.section && old.includes(symbol.section);

  // A static map is reached through its section's symbol and an offset.
  editInstructions(object, (one) =>
    isOld(one.symbol)
      ? { ...one, symbol: moved(one.symbol.section, one.symbol.value + one.imm).symbol, imm: 0 }
      : undefined,
  );
  const kept = given.pointers
    .filter((pointer) => pointer.section.name === '.maps')
    .map(({ section: from, offset, type, target }): DataPointer => {
      const to = typeof target !== 'string' && isOld(target) ? moved(target.section, target.value).symbol : target;
      return { section, offset: moved(from, offset).offset, type, target: to };
    });
  const filled = converted.flatMap(({ slots }, index) =>
    slots.map(({ symbol, at }): DataPointer => {
      const offset = symbols[present.length + index]!.value + at;
      return { section, offset, type: RelocationType.ADDRESS, target: moved(symbol.section, symbol.value).symbol };
    }),
  );
  object.pointers = [...object.pointers, ...kept, ...filled];
  return object;
}
