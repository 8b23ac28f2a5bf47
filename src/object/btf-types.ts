/** BTF's records as plain data. A `type` is another record's id; id 0 is `void`. */

export interface BtfMember {
  name: string;
  type: number;
  bitOffset: number;
  /** Zero unless the member is a bit field. */
  bitSize: number;
}

export interface BtfParameter {
  name: string;
  type: number;
}

export type BtfType = { name: string } & (
  | { kind: 'void' }
  | { kind: 'int'; size: number; signed: boolean; bool: boolean; bitOffset: number; bits: number }
  | { kind: 'float'; size: number }
  | { kind: 'ptr' | 'typedef' | 'volatile' | 'const' | 'restrict' | 'type_tag'; type: number }
  | { kind: 'array'; type: number; indexType: number; length: number }
  | { kind: 'struct' | 'union'; size: number; members: BtfMember[] }
  | { kind: 'enum' | 'enum64'; size: number; signed: boolean; values: { name: string; value: bigint }[] }
  | { kind: 'fwd'; union: boolean }
  | { kind: 'func' | 'var'; type: number; linkage: number }
  | { kind: 'func_proto'; type: number; parameters: BtfParameter[] }
  | { kind: 'datasec'; size: number; variables: { type: number; offset: number; size: number }[] }
  | { kind: 'decl_tag'; type: number; component: number }
);

export type BtfKind = BtfType['kind'];
export type BtfTypeOf<K extends BtfKind> = BtfType & { kind: K };

export const Linkage = { STATIC: 0, GLOBAL: 1, EXTERN: 2 } as const;

/** By the kind's number: its name, and the words that follow the common three, once and for each item. */
export const KINDS: readonly (readonly [kind: BtfKind, fixed: number, each: number])[] = [
  ['void', 0, 0],
  ['int', 1, 0],
  ['ptr', 0, 0],
  ['array', 3, 0],
  ['struct', 0, 3],
  ['union', 0, 3],
  ['enum', 0, 2],
  ['fwd', 0, 0],
  ['typedef', 0, 0],
  ['volatile', 0, 0],
  ['const', 0, 0],
  ['restrict', 0, 0],
  ['func', 0, 0],
  ['func_proto', 0, 2],
  ['var', 1, 0],
  ['datasec', 0, 3],
  ['float', 0, 0],
  ['decl_tag', 1, 0],
  ['type_tag', 0, 0],
  ['enum64', 0, 3],
];

export const kindNumber = (kind: BtfKind): number => KINDS.findIndex(([name]) => name === kind);

/** Decodes the record whose words `word` gives. */
export function decodeType(word: (index: number) => number, text: (offset: number) => string): BtfType {
  const name = text(word(0));
  const [kind, , each] = KINDS[(word(1) >>> 24) & 31]!;
  const count = word(1) & 0xffff;
  const flag = word(1) >>> 31 === 1;
  const [size, type] = [word(2), word(2)];
  const items = <T>(make: (first: number, second: number, third: number) => T): T[] =>
    Array.from({ length: count }, (_, i) => make(word(3 + i * each), word(4 + i * each), word(2 + (i + 1) * each)));

  switch (kind) {
    case 'void':
      return { kind, name };
    case 'int': {
      const [encoding, bitOffset, bits] = [word(3) >>> 24, (word(3) >>> 16) & 255, word(3) & 255];
      return { kind, name, size, signed: (encoding & 1) !== 0, bool: (encoding & 4) !== 0, bitOffset, bits };
    }
    case 'float':
      return { kind, name, size };
    case 'array':
      return { kind, name, type: word(3), indexType: word(4), length: word(5) };
    case 'struct':
    case 'union': {
      const members = items((name, type, place) => ({
        name: text(name),
        type,
        bitOffset: flag ? place & 0xffffff : place,
        bitSize: flag ? place >>> 24 : 0,
      }));
      return { kind, name, size, members };
    }
    case 'enum':
    case 'enum64': {
      const values = items((name, low, high) => {
        const value = kind === 'enum' ? BigInt(low) : (BigInt(high) << 32n) | BigInt(low);
        return { name: text(name), value: flag ? BigInt.asIntN(kind === 'enum' ? 32 : 64, value) : value };
      });
      return { kind, name, size, signed: flag, values };
    }
    case 'fwd':
      return { kind, name, union: flag };
    case 'func':
      return { kind, name, type, linkage: count };
    case 'var':
      return { kind, name, type, linkage: word(3) };
    case 'func_proto':
      return { kind, name, type, parameters: items((name, type) => ({ name: text(name), type })) };
    case 'datasec':
      return { kind, name, size, variables: items((type, offset, size) => ({ type, offset, size })) };
    case 'decl_tag':
      return { kind, name, type, component: word(3) | 0 };
    default:
      return { kind, name, type };
  }
}

const hasKind =
  <K extends BtfKind>(...kinds: K[]) =>
  (type: BtfType): type is BtfTypeOf<K> =>
    (kinds as BtfKind[]).includes(type.kind);

export const isComposite = hasKind('struct', 'union');
export const isEnum = hasKind('enum', 'enum64');
/** A typedef or a qualifier: another name for the type that it refers to. */
export const isModifier = hasKind('typedef', 'volatile', 'const', 'restrict', 'type_tag');
/** Its third word is a size, and not the id of another record. */
export const isSized = hasKind('int', 'float', 'struct', 'union', 'enum', 'enum64', 'datasec');

/** The ids of the records that this one refers to. */
export function referencesOf(type: BtfType): number[] {
  if (isComposite(type)) return type.members.map((member) => member.type);
  if (type.kind === 'datasec') return type.variables.map((variable) => variable.type);
  if (type.kind === 'func_proto') return [type.type, ...type.parameters.map((parameter) => parameter.type)];
  if (type.kind === 'array') return [type.type, type.indexType];
  return isSized(type) || type.kind === 'void' || type.kind === 'fwd' ? [] : [type.type];
}
