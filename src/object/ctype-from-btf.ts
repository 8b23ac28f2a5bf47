/** Lays BTF types and prototypes out as C types. */
import { getOrCreate } from '../support/memo.js';
import { isComposite, isModifier } from './btf-types.js';
import type { BtfMember, BtfTypeOf } from './btf-types.js';
import type { Btf } from './btf.js';
import { VOID, arrayName, arrayOf } from './ctype.js';
import type { CType, IntegerType, Member, StructType } from './ctype.js';
import { LIMITS, check, checkLimit } from './damage.js';
import { enumValuesOf } from './enums.js';

const converted = new WeakMap<Btf, Map<number, CType>>();
const fieldCounts = new WeakMap<readonly Member[], number>();

function fieldsIn(type: CType): number {
  // The size of an array bounds its length, unless the elements are empty.
  if (type.kind === 'array') return fieldsIn(type.element) * (type.element.size === 0 ? Math.max(type.length, 1) : 1);
  return type.kind === 'struct' ? (fieldCounts.get(type.members) ?? 1) : 1;
}

function enumType(btf: Btf, type: BtfTypeOf<'enum' | 'enum64'>): IntegerType {
  const { signed, values } = enumValuesOf(type, btf.enumLookup);
  return {
    kind: 'integer',
    name: `enum ${type.name}`.trim(),
    size: type.size,
    signed,
    enumerators: new Map(values?.map(({ name, value }) => [name, value])),
  };
}

function membersOf(btf: Btf, { name, type: id, bitOffset, bitSize }: BtfMember): Member[] {
  const type = cTypeOf(btf, id);
  // Older BTF marks a bit field on the integer type instead.
  const integer = btf.type(btf.resolve(id));
  if (bitSize === 0 && integer.kind === 'int' && integer.bits < integer.size * 8 && !integer.bool) {
    [bitOffset, bitSize] = [bitOffset + integer.bitOffset, integer.bits];
  }
  const offset = Math.floor(bitOffset / 8);
  if (name === '') {
    return type.kind === 'struct' ? type.members.map((member) => ({ ...member, offset: offset + member.offset })) : [];
  }
  if (bitSize === 0) return [{ name, type, offset }];
  check(type.kind === 'integer' && bitSize <= type.size * 8, `bit field ${name} is wider than its type`);
  return [{ name, type, offset, bits: { start: bitOffset % 8, width: bitSize } }];
}

function structType(btf: Btf, { kind, name, size, members: declared }: BtfTypeOf<'struct' | 'union'>): StructType {
  const fields = declared.reduce((sum, member) => sum + fieldsIn(cTypeOf(btf, member.type)), 1);
  checkLimit(fields, LIMITS.typeFields, 'fields in one type');
  const members = declared.flatMap((member) => membersOf(btf, member));
  fieldCounts.set(members, fields);
  for (const { type, offset, bits } of members) {
    const length = bits ? Math.ceil((bits.start + bits.width) / 8) : type.size;
    check(offset + length <= size, `a member lies outside ${kind} ${name}`);
  }
  const overlapping =
    kind === 'union' ||
    declared.some((member) => member.name === '' && (cTypeOf(btf, member.type) as StructType).overlapping);
  return { kind: 'struct', name: `${kind} ${name}`.trim(), tag: name, size, members, overlapping };
}

/** A type's name without laying it out, and whether it is `const`. */
function describe(btf: Btf, id: number): { name: string; constant: boolean } {
  let name: string | undefined;
  let constant = false;
  const end = btf.resolve(id);
  for (let type = btf.type(id); isModifier(type); type = btf.type(type.type)) {
    if (type.kind === 'const') constant = true;
    if (type.kind === 'typedef') name ??= type.name;
  }
  const type = btf.type(end);
  if (name === undefined && isComposite(type)) name = `${type.kind} ${type.name}`.trim();
  if (name === undefined && type.kind === 'array') name = arrayName(describe(btf, type.type).name, type.length);
  return { name: name ?? cTypeOf(btf, end).name, constant };
}

function convert(btf: Btf, id: number): CType {
  const type = btf.type(id);
  switch (type.kind) {
    case 'int':
    case 'enum':
    case 'enum64':
      check([1, 2, 4, 8, 16].includes(type.size), `integer type ${type.name} has ${type.size} bytes`);
      if (type.kind !== 'int') return enumType(btf, type);
      return {
        kind: 'integer',
        name: type.name,
        size: type.size,
        signed: type.signed,
        bool: type.bool,
        char: type.name === 'char',
      };
    case 'float':
      return { kind: type.size === 4 || type.size === 8 ? 'float' : 'bytes', name: type.name, size: type.size };
    case 'ptr': {
      const { name, constant } = describe(btf, type.type);
      const target = (): CType => cTypeOf(btf, type.type);
      return { kind: 'pointer', name: `${constant ? 'const ' : ''}${name} *`, size: 8, target, toConst: constant };
    }
    case 'array': {
      const array = arrayOf(cTypeOf(btf, type.type), type.length);
      checkLimit(array.size, LIMITS.dataBytes, 'bytes in one type');
      checkLimit(fieldsIn(array), LIMITS.typeFields, 'fields in one type');
      return array;
    }
    case 'struct':
    case 'union':
      checkLimit(type.size, LIMITS.dataBytes, 'bytes in one type');
      return structType(btf, type);
    case 'typedef': {
      const named = { ...cTypeOf(btf, type.type), name: type.name };
      return named.kind === 'integer' && /^__be(16|32|64)$/.test(type.name) ? { ...named, bigEndian: true } : named;
    }
    case 'volatile':
    case 'const':
    case 'restrict':
    case 'type_tag':
      return cTypeOf(btf, type.type);
    case 'fwd':
      return { ...VOID, name: `${type.union ? 'union' : 'struct'} ${type.name}` };
    case 'func_proto':
      return { ...VOID, name: 'function' };
    default:
      return VOID;
  }
}

export function cTypeOf(btf: Btf, id: number): CType {
  const known = getOrCreate(converted, btf, () => new Map<number, CType>());
  return getOrCreate(known, id, () => convert(btf, id));
}

export interface Prototype {
  readonly parameters: readonly { readonly name: string; readonly type: CType }[];
  readonly result: CType;
  readonly variadic: boolean;
}

/** The prototype of the BTF `func` with this id. */
export function prototypeOf(btf: Btf, id: number): Prototype {
  const { type, parameters } = btf.typeOf(btf.typeOf(id, 'func').type, 'func_proto');
  const variadic = parameters.at(-1)?.type === 0;
  return {
    parameters: parameters
      .slice(0, variadic ? -1 : undefined)
      .map((parameter, index) => ({ name: parameter.name || `arg${index}`, type: cTypeOf(btf, parameter.type) })),
    result: cTypeOf(btf, type),
    variadic,
  };
}
