/** Decodes a record of a ring buffer or perf event array, which is often not the size of its type. */
import { arrayOf } from '../object/ctype.js';
import type { ArrayType, CType, Member } from '../object/ctype.js';
import { concat } from '../support/bytes.js';
import { getOrCreate } from '../support/memo.js';
import { decode } from './decode.js';
import type { Value } from './value.js';

export interface RecordRules {
  /** A record may be only the start of its type. */
  readonly mayBeShorter: boolean;
  /** A record may go on after its type. */
  readonly mayBeLonger: boolean;
}

/** An array at the end of a type, with its offset from the type's start. */
interface Tail {
  readonly array: ArrayType;
  readonly offset: number;
}

/** The members that no other follows: the last one, or in a union any of them. */
function lastMembers(type: CType): Member[] {
  if (type.kind !== 'struct') return [];
  const { members, overlapping } = type;
  if (!overlapping) return members.slice(-1);
  const lastStart = members.reduce((max, { offset }) => Math.max(max, offset), 0);
  return members.filter(({ offset, type }) => offset + Math.max(type.size, 1) > lastStart);
}

const isFlexible = ({ length, element }: ArrayType): boolean => length === 0 && element.size > 0;

/** The arrays in which a type ends, at any depth. */
function tailsOf(type: CType, at = 0): Tail[] {
  return lastMembers(type).flatMap(({ type: inner, offset }) =>
    inner.kind === 'array' ? [{ array: inner, offset: at + offset }] : tailsOf(inner, at + offset),
  );
}

/** The type in which each flexible array at the end has as many elements as fit in `size` bytes. */
function filledTo(type: CType, size: number): CType {
  if (type.kind === 'array')
    return isFlexible(type) ? arrayOf(type.element, Math.max(0, Math.floor(size / type.element.size))) : type;
  if (type.kind !== 'struct') return type;
  const last = lastMembers(type);
  const members = type.members.map((member) =>
    last.includes(member) && !member.bits ? { ...member, type: filledTo(member.type, size - member.offset) } : member,
  );
  return { ...type, members, size: Math.max(type.size, size) };
}

const padded = (record: Uint8Array, size: number): Uint8Array =>
  record.length >= size ? record : concat([record, new Uint8Array(size - record.length)]);

/** A function that gives the value of a record, or `undefined` if the rules do not allow its size. */
export function recordDecoder(type: CType, rules: RecordRules): (record: Uint8Array) => Value | undefined {
  const tails = tailsOf(type);
  const flexible = tails.filter(({ array }) => isFlexible(array));
  // Programs often send only the used part of a last array of bytes.
  const cut = tails.filter(({ array }) => array.element.size === 1 || isFlexible(array));
  const min = rules.mayBeShorter ? 0 : Math.min(type.size, ...cut.map(({ offset }) => offset));
  const max = rules.mayBeLonger || flexible.length > 0 ? Infinity : type.size;
  const bySize = new Map<number, CType>();
  return (record) => {
    const size = record.length;
    if (size < min || size > max) return undefined;
    const sized = flexible.length > 0 ? getOrCreate(bySize, size, () => filledTo(type, size)) : type;
    return decode(sized, padded(record, sized.size));
  };
}
