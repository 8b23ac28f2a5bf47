/** Which JavaScript values a C type takes, and the errors for the rest. `path` names the place in each. */
import { isByteArray, isText, unsigned } from '../object/ctype.js';
import type { ArrayType, CType, IntegerType, Member, StructType } from '../object/ctype.js';
import { isBytes, viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { suggestion } from '../support/names.js';
import { addressForm, parseAddress } from './address.js';
import { formatValue } from './format.js';
import { rangeOf, readInteger } from './integer.js';
import type { Bits } from './integer.js';
import { MadeUp } from './made-up.js';
import { memberToWrite } from './text-bytes.js';
import { encodeText } from './text.js';
import { isRecord } from './value.js';

const POINTER = { ...unsigned(8), name: 'a pointer' };

export function refuse(path: string, value: unknown, reason: string): never {
  throw new EbpftestError('ERR_VALUE', `${path}: ${formatValue(value)} ${reason}`);
}

/** The integer type by which a value of this type is written, if there is one. */
export function asInteger(type: CType): IntegerType | undefined {
  if (type.kind === 'pointer') return POINTER;
  if (type.kind === 'bytes' && [1, 2, 4, 8].includes(type.size)) return unsigned(type.size);
  return type.kind === 'integer' ? type : undefined;
}

function fromString(type: IntegerType, value: string, path: string, bits: Bits): bigint {
  if (type.enumerators?.size === 0 && type.size === 8) {
    const cause = `the object's BTF keeps only 32 bits of the values of ${type.name}, and it has no DWARF`;
    refuse(
      path,
      value,
      `cannot be written: ${cause}. Give a number, open the C file, or build with clang 15 or later.`,
    );
  }
  if (type.enumerators) {
    const known = type.enumerators.get(value);
    return known ?? refuse(path, value, `is not in ${type.name}. ${suggestion(value, type.enumerators.keys())}`);
  }
  const form = bits ? undefined : addressForm(type.size);
  const address = form && parseAddress(value, type.size);
  if (address) return readInteger(viewOf(Uint8Array.from(address)), 0, type);
  return refuse(path, value, `is not an integer${form ? ` or ${form}` : ''}, which ${type.name} takes.`);
}

export function acceptInteger(type: IntegerType, value: unknown, path: string, bits?: Bits): bigint {
  let integer: bigint;
  if (typeof value === 'bigint') integer = value;
  else if (typeof value === 'string') integer = fromString(type, value, path, bits);
  else if (typeof value === 'boolean' && (type.bool || bits?.width === 1)) integer = BigInt(value);
  else if (value === null && type === POINTER) integer = 0n;
  else if (value instanceof MadeUp && type.size === 8)
    integer = type.signed ? BigInt.asIntN(64, value.locate()) : value.locate();
  else if (Number.isSafeInteger(value)) integer = BigInt(value as number);
  else if (Number.isInteger(value)) refuse(path, value, 'is too large for a number to hold exactly. Use a bigint.');
  else refuse(path, value, `is not ${type.bool ? 'a boolean' : 'an integer'}, which ${type.name} takes.`);

  const [min, max] = rangeOf(type, bits);
  if (integer < min || integer > max) {
    refuse(path, value, `is out of range for ${bits ? `a ${bits.width}-bit field` : type.name} (${min} to ${max}).`);
  }
  return integer;
}

/** The bytes of a whole value, where it was given as bytes, text or an address. Text may be shorter than its type. */
export function acceptWhole(type: CType, value: unknown, path: string): ArrayLike<number> | undefined {
  if (isBytes(value)) {
    const fits = value.length === type.size || (value.length < type.size && (isByteArray(type) || isText(type)));
    return fits ? value : refuse(path, value, `does not fit ${type.name}, which has ${type.size} bytes.`);
  }
  if (typeof value !== 'string' || type.kind === 'integer' || type.kind === 'pointer') return undefined;
  if (isText(type)) {
    const text = encodeText(value);
    return text.length <= type.size
      ? text
      : refuse(path, value, `is too long for ${type.name}: it has ${text.length} bytes.`);
  }
  const form = type.size === 16 || isByteArray(type) || type.kind === 'bytes' ? addressForm(type.size) : undefined;
  return form ? (parseAddress(value, type.size) ?? refuse(path, value, `is not ${form}.`)) : undefined;
}

export function acceptItems(type: ArrayType, value: unknown, path: string): ArrayLike<unknown> {
  const typed = ArrayBuffer.isView(value) && 'length' in value;
  if (!Array.isArray(value) && !typed)
    refuse(path, value, `is not ${isText(type) ? 'a string' : 'an array'}, which ${type.name} takes.`);
  const items = value as ArrayLike<unknown>;
  if (items.length > type.length) refuse(path, value, `has ${items.length} elements, too many for ${type.name}.`);
  return isText(type.element) ? Array.from(items, (_, i) => memberToWrite(items, i, type.element.size)) : items;
}

const memberTables = new WeakMap<StructType, Map<string, Member>>();

function memberNamed(type: StructType, name: string, path: string): Member {
  const members = getOrCreate(memberTables, type, () => new Map(type.members.map((member) => [member.name, member])));
  const member = members.get(name);
  if (member) return member;
  throw new EbpftestError(
    'ERR_NAME',
    `${path}.${name}: ${type.name} has no such field. ${suggestion(name, members.keys())}`,
  );
}

/** The members that an object gives. One whose value is `undefined` counts as omitted. */
export function acceptFields(type: StructType, value: unknown, path: string): [Member, unknown][] {
  if (!isRecord(value)) refuse(path, value, `is not an object, which ${type.name} takes.`);
  const fields: [Member, unknown][] = [];
  for (const name of Object.keys(value)) {
    const member = memberNamed(type, name, path);
    if (value[name] !== undefined) fields.push([member, memberToWrite(value, name, member.type.size)]);
  }
  return fields;
}
