/**
 * Local storage for made-up tasks, sockets, inodes and cgroups. The kernel keeps storage in its own objects, so each
 * such map gets a hash map beside it, with the same values and with the made-up struct's address as the key.
 */
import type { Btf } from '../../object/btf.js';
import { editInstructions } from '../../object/data-sections.js';
import { mapsOf } from '../../object/declarations.js';
import type { MapDeclaration, MapDefinition } from '../../object/declarations.js';
import { Binding } from '../../object/elf.js';
import type { ElfSection, ElfSymbol } from '../../object/elf.js';
import { editable } from '../../object/model.js';
import type { BpfObject } from '../../object/model.js';
import { alignUp } from '../../support/bytes.js';

/** For sockets, inodes, tasks and cgroups. */
const STORAGE_TYPES = [24, 28, 29, 32];
const [HASH, NO_PREALLOC] = [1, 1];
export const MOST_OWNERS = 1 << 14;

export const isLocalStorage = ({ type }: Pick<MapDefinition, 'type'>): boolean => STORAGE_TYPES.includes(type);

/** The name of the hash map beside a map of local storage. */
export const madeUpStorageName = (map: string): string => `ebpftest_storage_${map}`;

const DEFINITION_SIZE = 40;

/** Declares it in the form that libbpf's `__uint` and `__type` have, and gives the id of the variable. */
function declareHash(btf: Btf, { name, typeIds }: MapDeclaration): number {
  const u64 = btf.add('int', 'unsigned long long', 8, 0, [64]);
  const number = (value: number): number => btf.add('array', '', 0, 0, [u64, u64, value]);
  const fields = {
    type: number(HASH),
    max_entries: number(MOST_OWNERS),
    map_flags: number(NO_PREALLOC),
    key: u64,
    value: typeIds.value,
  };
  const members = Object.entries(fields).map(([field, id], i) => [
    btf.addString(field),
    btf.add('ptr', '', id),
    64 * i,
  ]);
  const definition = btf.add('struct', '', DEFINITION_SIZE, members.length, members.flat());
  return btf.add('var', madeUpStorageName(name), definition, 0, [1]);
}

/** Whatever referred to the old section refers to the new one. */
function replaceSection(object: BpfObject, old: ElfSection, section: ElfSection): void {
  const moved = new Map(object.symbols.flatMap((one) => (one.section === old ? [[one, { ...one, section }]] : [])));
  const follow = (symbol: ElfSymbol): ElfSymbol => moved.get(symbol) ?? symbol;
  editInstructions(object, (one) => (one.symbol?.section === old ? { ...one, symbol: follow(one.symbol) } : undefined));
  object.sections = object.sections.map((one) => (one === old ? section : one));
  object.symbols = object.symbols.map(follow);
  object.pointers = object.pointers.map((one) => ({
    ...one,
    section: one.section === old ? section : one.section,
    target: typeof one.target === 'string' ? one.target : follow(one.target),
  }));
}

/** Gives `original` itself if it has no local storage. */
export function withMadeUpStorage(original: BpfObject): BpfObject {
  const maps = mapsOf(original).filter((map) => isLocalStorage(map) && map.typeIds.value !== 0);
  if (maps.length === 0) return original;
  const object = editable(original);
  const [btf, old] = [object.btf!, maps[0]!.symbol.section!];
  const offsetOf = (index: number): number => alignUp(old.size, 8) + index * DEFINITION_SIZE;
  const size = offsetOf(maps.length);
  const section = { ...old, size, bytes: Buffer.concat([old.bytes], size) };
  replaceSection(object, old, section);
  const symbols = maps.map(({ name, symbol }, index): ElfSymbol => {
    const place = { section, value: offsetOf(index), size: DEFINITION_SIZE };
    return { ...symbol, ...place, name: madeUpStorageName(name), binding: Binding.GLOBAL };
  });
  object.symbols = [...object.symbols, ...symbols];

  const id = btf.find('.maps', 'datasec')!;
  const list = btf.typeOf(id, 'datasec');
  const entries = [
    ...list.variables.map((one) => [one.type, one.offset, one.size]),
    ...maps.map((map, index) => [declareHash(btf, map), offsetOf(index), DEFINITION_SIZE]),
  ];
  // With a size of 0, libbpf takes the size and the offsets from the ELF file.
  btf.replace(id, 'datasec', list.name, list.size && size, entries.length, entries.flat());
  return object;
}

/** The names of the hash maps that `withMadeUpStorage` has added to this object. */
export function madeUpStorageOf(object: BpfObject): string[] {
  const names = mapsOf(object).map(({ name }) => name);
  return names.map(madeUpStorageName).filter((name) => names.includes(name));
}
