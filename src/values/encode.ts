/** Turns a JavaScript value into the bytes of a C value. */
import { isDeepStrictEqual } from 'node:util';
import type { CType, Member, StructType } from '../object/ctype.js';
import { copyOf, viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { acceptFields, acceptInteger, acceptItems, acceptWhole, asInteger, refuse } from './accept.js';
import { memberDecoder } from './decode.js';
import { writeInteger } from './integer.js';
import type { Bits } from './integer.js';
import { isMatcher } from './value.js';

/** Bytes to write, and which of their bits the test gave. */
export interface Patch {
  bytes: Uint8Array;
  mask: Uint8Array;
}

interface Target {
  bytes: Uint8Array;
  mask?: Uint8Array;
  /** Keep the bytes that a value leaves open: those after a string's NUL, and those that already read as `true` or NaN. */
  sparing?: boolean;
}

/** The common case, without a bigint. */
function writeSmall({ bytes, mask }: Target, at: number, type: CType, value: unknown): boolean {
  if (type.kind !== 'integer' || type.bool || type.size > 8 || mask || typeof value !== 'number') return false;
  const { size } = type;
  if (value >>> 0 !== value || (size <= 4 && value >= 2 ** (size * 8 - Number(type.signed)))) return false;
  for (let i = 0; i < size; i++) bytes[at + (type.bigEndian ? size - 1 - i : i)] = i < 4 ? value >>> (i * 8) : 0;
  return true;
}

/** Whether the bytes already read as `value` would. */
function holds({ bytes }: Target, at: number, member: Member, value: unknown, path: string): boolean {
  const alone = { bytes: copyOf(bytes, at + member.offset, at + member.offset + Math.max(member.type.size, 17)) };
  write(alone, 0, member.type, value, path, member.bits);
  const read = memberDecoder(member);
  return isDeepStrictEqual(read(viewOf(alone.bytes), 0), read(viewOf(bytes), at + member.offset));
}

/** A union reads as an object with every member. So that it can be written back, several may be given if they agree. */
function reconcile(target: Target, at: number, fields: [Member, unknown][], path: string): void {
  const disagrees = ([member, value]: [Member, unknown]): boolean => !holds(target, at, member, value, path);
  if (!fields.some(disagrees)) return;
  // A bool or a string keeps less than its bytes, and may have been written over a member that keeps them all.
  const sparing = { ...target, sparing: true };
  for (const [{ offset, type, bits }, value] of fields) write(sparing, at + offset, type, value, path, bits);
  const conflict = fields.find(disagrees);
  if (conflict) {
    throw new EbpftestError(
      'ERR_VALUE',
      `${path}.${conflict[0].name}: another member of the same union gives these bytes another value.`,
    );
  }
}

function writeStruct(target: Target, at: number, type: StructType, value: unknown, path: string): void {
  const fields = acceptFields(type, value, path);
  for (const [{ name, offset, type, bits }, field] of fields) {
    if (bits || !writeSmall(target, at + offset, type, field))
      write(target, at + offset, type, field, `${path}.${name}`, bits);
  }
  if (type.overlapping && fields.length > 1 && !target.sparing) reconcile(target, at, fields, path);
}

function write(target: Target, at: number, type: CType, value: unknown, path: string, bits?: Bits): void {
  if (!bits && writeSmall(target, at, type, value)) return;
  if (isMatcher(value)) refuse(path, value, 'only matches values. It cannot be written.');
  const vague = target.sparing && (value === true || Number.isNaN(value));
  if (vague && Object.is(memberDecoder({ type, bits })(viewOf(target.bytes), at), value)) return;
  const whole = bits ? undefined : acceptWhole(type, value, path);
  const integer = asInteger(type);
  if (whole) {
    const settled = target.sparing && typeof value === 'string' ? Math.min(whole.length + 1, type.size) : type.size;
    target.bytes.fill(0, at, at + settled).set(whole, at);
    target.mask?.fill(255, at, at + type.size);
  } else if (integer) {
    writeInteger(target.bytes, at, integer, acceptInteger(integer, value, path, bits), bits);
    if (target.mask) writeInteger(target.mask, at, integer, -1n, bits);
  } else if (type.kind === 'struct') {
    writeStruct(target, at, type, value, path);
  } else if (type.kind === 'array') {
    const items = acceptItems(type, value, path);
    for (let i = 0; i < items.length; i++) {
      if (items[i] !== undefined) write(target, at + i * type.element.size, type.element, items[i], `${path}[${i}]`);
    }
  } else if (type.kind === 'float' && typeof value === 'number') {
    if (type.size === 4 && Number.isFinite(value) && !Number.isFinite(Math.fround(value))) {
      refuse(path, value, `is out of range for ${type.name}.`);
    }
    viewOf(target.bytes)[type.size === 4 ? 'setFloat32' : 'setFloat64'](at, value, true);
    target.mask?.fill(255, at, at + type.size);
  } else {
    refuse(path, value, type.kind === 'float' ? 'is not a number.' : `is not a Uint8Array of ${type.size} bytes.`);
  }
}

/** Writes `value` over the bytes at `at`. Omitted fields and elements stay as they are. */
export function encodeInto(bytes: Uint8Array, at: number, type: CType, value: unknown, path: string): void {
  write({ bytes }, at, type, value, path);
}

/** The bytes of `value`. Omitted fields and elements are zero. `path` names it in errors. */
export function encode(type: CType, value: unknown, path: string): Uint8Array {
  const bytes = new Uint8Array(type.size);
  encodeInto(bytes, 0, type, value, path);
  return bytes;
}

/** Like `encode`, and tells which bits the given fields cover. */
export function encodePatch(type: CType, value: unknown, path: string): Patch {
  const patch = { bytes: new Uint8Array(type.size), mask: new Uint8Array(type.size) };
  write(patch, 0, type, value, path);
  return patch;
}
