/** The maps, variables and enums that an object declares. */
import { getOrCreate } from '../support/memo.js';
import { isComposite, isModifier } from './btf-types.js';
import type { BtfType } from './btf-types.js';
import type { Btf } from './btf.js';
import { cTypeOf } from './ctype-from-btf.js';
import { untyped } from './ctype.js';
import type { CType, IntegerType } from './ctype.js';
import { check } from './damage.js';
import { Binding, SymbolType } from './elf.js';
import type { ElfSection, ElfSymbol } from './elf.js';
import type { Instruction } from './instruction.js';
import type { BpfObject } from './model.js';

export interface MapDefinition {
  /** The kernel's number for the kind of map. */
  readonly type: number;
  readonly maxEntries: number;
  readonly flags: number;
  readonly key: CType;
  readonly value: CType;
  /** The ids of those two in the BTF, or 0. */
  readonly typeIds: { readonly key: number; readonly value: number };
  /** What a map of maps holds. */
  readonly inner: MapDefinition | undefined;
}

export interface MapDeclaration extends MapDefinition {
  readonly name: string;
  readonly symbol: ElfSymbol;
  /** Ids of the programs that the C initialiser puts in its slots. */
  readonly programs: readonly string[];
}

export interface VariableDeclaration {
  readonly name: string;
  readonly section: ElfSection;
  readonly offset: number;
  readonly type: CType;
  readonly constant: boolean;
  readonly static: boolean;
  /** It is `const` and not `volatile`, so clang may have put its value into the code. */
  readonly folded: boolean;
  /** Clang saw it take only two values, and keeps a flag in its place. */
  readonly shrunk: boolean;
}

export const holdsVariables = (section: ElfSection): boolean => /^\.(data|bss|rodata)(\.|$)/.test(section.name);

/** Finds the BTF type of each symbol of a section. Only a static one's place is in the BTF, and only those share names. */
function typesIn(btf: Btf | undefined, section: string): (symbol: ElfSymbol) => number | undefined {
  const id = btf?.find(section, 'datasec');
  const byName = new Map<string, { type: number; offset: number }[]>();
  for (const { type: variable, offset } of btf && id !== undefined ? btf.typeOf(id, 'datasec').variables : []) {
    const { name, type } = btf!.typeOf(variable, 'var');
    getOrCreate(byName, name, () => []).push({ type, offset });
  }
  return ({ name, value }) => {
    const named = byName.get(name) ?? [];
    return (named.length > 1 ? named.find(({ offset }) => offset === value) : named[0])?.type;
  };
}

/** Reads libbpf's convention: `__uint(x, n)` is a pointer to an array of n, and `__type(x, T)` a pointer to T. */
function definitionOf(btf: Btf, id: number, name: string, depth = 0): MapDefinition {
  const resolved = (id: number): BtfType => btf.type(btf.resolve(id));
  const struct = resolved(id);
  check(isComposite(struct) && depth < 2, `map ${name} is not defined as libbpf expects`);
  const behind = (field: string): number | undefined => {
    const member = resolved(struct.members.find((member) => member.name === field)?.type ?? 0);
    const pointer = member.kind === 'array' ? resolved(member.type) : member;
    return pointer.kind === 'ptr' ? pointer.type : undefined;
  };
  // Such an array is never laid out: it may be far larger than a real one.
  const number = (field: string): number => {
    const array = resolved(behind(field) ?? 0);
    return array.kind === 'array' ? array.length : 0;
  };
  const [key, value, values] = ['key', 'value', 'values'].map(behind);
  return {
    type: number('type'),
    maxEntries: number('max_entries'),
    flags: number('map_flags'),
    key: key === undefined ? untyped(number('key_size')) : cTypeOf(btf, key),
    value: value === undefined ? untyped(values === undefined ? number('value_size') : 4) : cTypeOf(btf, value),
    typeIds: { key: key ?? 0, value: value ?? 0 },
    inner: values && isComposite(resolved(values)) ? definitionOf(btf, values, name, depth + 1) : undefined,
  };
}

const mapLists = new WeakMap<object, MapDeclaration[]>();

export function mapsOf(object: BpfObject): readonly MapDeclaration[] {
  return getOrCreate(mapLists, object, () => {
    const typeOf = typesIn(object.btf, '.maps');
    return object.symbols.flatMap((symbol) => {
      const { name, section, value, size } = symbol;
      const id = typeOf(symbol);
      if (section?.name !== '.maps' || id === undefined) return [];
      const programs = object.pointers
        .filter((pointer) => pointer.section === section && pointer.offset >= value && pointer.offset < value + size)
        .flatMap(({ target }) => (typeof target === 'string' ? [target] : []));
      return [{ ...definitionOf(object.btf!, id, name), name, symbol, programs }];
    });
  });
}

const mapPlaces = new WeakMap<object, Map<number, MapDeclaration>>();

/** The map whose address an instruction loads. A static map is reached through its section's symbol. */
export function mapLoadedBy(object: BpfObject, { symbol, imm }: Instruction): MapDeclaration | undefined {
  if (symbol?.section?.name !== '.maps') return undefined;
  const places = getOrCreate(mapPlaces, object, () => new Map(mapsOf(object).map((map) => [map.symbol.value, map])));
  return places.get(symbol.value + imm);
}

function isVolatile(btf: Btf, id: number): boolean {
  const type = btf.type(id);
  if (type.kind === 'volatile') return true;
  if (isComposite(type)) return type.members.every((member) => isVolatile(btf, member.type));
  return (isModifier(type) || type.kind === 'array') && isVolatile(btf, type.type);
}

/** Clang's strings and bpf_printk's formats are not the user's variables. */
const isVariable = ({ name, type, section }: ElfSymbol): boolean =>
  type === SymbolType.OBJECT && !!section && holdsVariables(section) && !name.startsWith('.') && !name.includes('.___');

/**
 * A function's own static variable is named `function.variable`. In a linked object, a static one whose name another
 * has too is named `file.c:variable`.
 */
export function variablesOf(object: BpfObject): VariableDeclaration[] {
  const types = new Map<ElfSection, ReturnType<typeof typesIn>>();
  const symbols = object.symbols.filter(isVariable);
  const counts = new Map<string, number>();
  for (const { name } of symbols) counts.set(name, (counts.get(name) ?? 0) + 1);
  return symbols.flatMap((symbol, index) => {
    const { binding, value: offset, size, file = `#${index}` } = symbol;
    const section = symbol.section!;
    const name = binding === Binding.LOCAL && counts.get(symbol.name)! > 1 ? `${file}:${symbol.name}` : symbol.name;
    const id = getOrCreate(types, section, () => typesIn(object.btf, section.name))(symbol);
    const declared = id === undefined ? undefined : cTypeOf(object.btf!, id);
    const type = declared?.size === size ? declared : untyped(size);
    const constant = section.name.startsWith('.rodata');
    const folded = constant && id !== undefined && binding !== Binding.WEAK && !isVolatile(object.btf!, id);
    return [
      {
        name,
        section,
        offset,
        type,
        constant,
        static: binding === Binding.LOCAL,
        folded,
        shrunk: size === 1 && (declared?.size ?? 1) > 1,
      },
    ];
  });
}

/** Enumerators with the enum's tag, and with its typedef's name. A name may come twice. */
export function enumsOf(btf: Btf): [string, ReadonlyMap<string, bigint>][] {
  const enums: [string, ReadonlyMap<string, bigint>][] = [];
  for (const kind of ['enum', 'enum64', 'typedef'] as const) {
    for (const [name, ids] of btf.named(kind)) {
      for (const id of name === '' ? [] : ids) {
        if (btf.type(btf.resolve(id)).kind.startsWith('enum'))
          enums.push([name, (cTypeOf(btf, id) as IntegerType).enumerators!]);
      }
    }
  }
  return enums;
}
