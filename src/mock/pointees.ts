/** Encodes a value that an answer gives for memory, where each pointer inside it may be given what it is to point to. */
import { VOID, arrayOf, tagOf } from '../object/ctype.js';
import type { CType, PointerType } from '../object/ctype.js';
import type { Patch, Reference } from '../rewrite/stubs/features.js';
import { memberPointer } from '../rewrite/stubs/follow.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { concat, isBytes } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { refuse } from '../values/accept.js';
import { encodePatch } from '../values/encode.js';
import { MadeUp } from '../values/made-up.js';
import { encodeText } from '../values/text.js';
import { Typed } from '../values/typed.js';
import { isMatcher, isRecord } from '../values/value.js';
import { unbox } from './recorded.js';

export interface Pointee {
  readonly bytes: Uint8Array;
  /** The bits that the test gave. */
  readonly mask: Uint8Array;
  readonly moves: Patch['moves'];
  readonly pointers: readonly (readonly [offset: number, pointer: Pointer])[];
}

export type Pointer = Reference | { readonly to: 'value'; readonly pointee: Pointee; readonly replaces: boolean };

/** Where a view starts in the bytes that it is a part of. */
export interface Place {
  readonly offset: number;
  /** It is empty, and comes after the last of them. */
  readonly isEnd: boolean;
}

/** The call that an answer is for. */
export interface AnsweredCall {
  readonly variant: StubVariant;
  /** Missing unless these bytes are a part of the packet. */
  placeInPacket(bytes: Uint8Array): Place | undefined;
  /** As an implementation was given them. */
  readonly args?: readonly unknown[];
}

const MOST_DEPTH = 32;

export const IN_ARENA =
  'cannot be made up: the program has an arena, and may look for it there, where a stub can put nothing. Give null or an address.';

/** Bytes of no known type get room to this size at least, so that most lengths need the same stub. */
export const roomFor = (length: number): number => 2 ** Math.ceil(Math.log2(Math.max(length, 64)));

export const stringBytes = (text: string): Uint8Array => concat([encodeText(text), Uint8Array.of(0)]);

/** Whether a pointer is given as its own value, and not as what it points to. */
export const isAddress = (value: unknown): boolean =>
  value === null || value instanceof MadeUp || (typeof value !== 'object' && typeof value !== 'string');

/** The type that `as()` names. */
export function typeOf({ type: name }: Typed, { inMemory }: StubVariant): CType {
  const type = inMemory({ ...VOID, name });
  if (type.size === 0) throw new EbpftestError('ERR_NAME', `as() names ${name}, and the C defines no such type.`);
  return type;
}

function untyped(given: Uint8Array): Pointee {
  const bytes = new Uint8Array(roomFor(given.length));
  bytes.set(given);
  return { bytes, mask: new Uint8Array(bytes.length).fill(255, 0, given.length), moves: [], pointers: [] };
}

/** The place of `part` in `whole`, if it is a view of the same memory. */
export function placeWithin(whole: Uint8Array, part: Uint8Array): Place | undefined {
  const offset = part.byteOffset - whole.byteOffset;
  const isInside = part.buffer === whole.buffer && offset >= 0 && offset <= whole.length;
  return isInside ? { offset, isEnd: offset === whole.length && part.length === 0 } : undefined;
}

/** One of a collection's `maps`, which this folder cannot import. */
const mapNameOf = (value: unknown, { maps }: StubVariant): string | undefined =>
  isRecord(value) && typeof value.entries === 'function' ? maps.find((name) => name === value.name) : undefined;

function referenceTo(pointee: CType, value: unknown, path: string, call: AnsweredCall): Reference | undefined {
  const { variant, args = [] } = call;
  const name = mapNameOf(value, variant);
  if (name !== undefined) return { to: 'map', name };
  for (const [parameter, argument] of args.entries()) {
    const inside = isBytes(argument) && isBytes(value) ? placeWithin(argument, value)?.offset : undefined;
    const same = argument === value && typeof value === 'object';
    if ((same || inside !== undefined) && variant.signature.parameters[parameter]!.capture.as !== 'copy')
      return { to: 'argument', parameter, offset: inside ?? 0 };
  }
  const place = isBytes(value) && variant.reaches.has('packet') ? call.placeInPacket(value) : undefined;
  if (place) return { to: 'packet', ...place, size: place.isEnd ? 0 : pointee.size };

  const isEmpty = isRecord(value) && Object.keys(value).length === 0;
  const isContext = variant.contextTag !== undefined && tagOf(pointee) === variant.contextTag;
  if (!isContext && !(isEmpty && pointee.name === 'void')) return undefined;
  if (!isEmpty) refuse(path, value, "cannot be made up: a context is the program's own. Give {} to point to that.");
  if (!variant.reaches.has('context'))
    refuse(path, value, `cannot be given: neither ${variant.target.name}() nor its caller is passed the context.`);
  return { to: 'context' };
}

/** What a pointer is to point to. `replaces` tells whether it does so even if the program has set it. */
export function pointerOf(
  pointee: CType,
  value: unknown,
  path: string,
  call: AnsweredCall,
  replaces: boolean,
  depth = 0,
): Pointer {
  if (value instanceof Typed) return pointerOf(typeOf(value, call.variant), value.value, path, call, replaces, depth);
  const reference = referenceTo(pointee, value, path, call);
  if (reference) return reference;
  if (depth > MOST_DEPTH) refuse(path, value, `lies behind over ${MOST_DEPTH} pointers. Does it point to itself?`);
  const isText = pointee.size === 0 || (pointee.kind === 'integer' && pointee.char);
  if (typeof value === 'string' && isText) return { to: 'value', pointee: untyped(stringBytes(value)), replaces: true };
  if (pointee.size > 0) return { to: 'value', pointee: pointeeOf(pointee, value, path, call, depth + 1), replaces };
  if (isBytes(value)) return { to: 'value', pointee: untyped(value), replaces: true };
  return refuse(
    path,
    value,
    'cannot be encoded, since the type that it points to is unknown. Give null, an address, a Uint8Array or as(type, value).',
  );
}

export function pointeeOf(type: CType, boxed: unknown, path: string, call: AnsweredCall, depth = 0): Pointee {
  const { variant } = call;
  const pointers: [number, Pointer][] = [];

  /** Gives `value` without what its pointers point to, and notes those. */
  const takePointers = (type: CType, value: unknown, offset: number, path: string, isRoot = false): unknown => {
    if (isAddress(value) || isMatcher(value)) return value;
    if (type.kind === 'pointer') {
      // `struct ethhdr **eth` is an output, whatever it held before.
      const pointer = pointerOf(variant.inMemory(type.target()), value, path, call, isRoot, depth);
      // A member's type does not tell whether it points into the arena.
      if (pointer.to === 'value' && variant.inArena) refuse(path, value, IN_ARENA);
      pointers.push([offset, pointer]);
      return undefined;
    }
    const found = pointers.length;
    let rest = value;
    if (type.kind === 'array' && Array.isArray(value) && value.length <= type.length) {
      rest = value.map((item, i) => takePointers(type.element, item, offset + i * type.element.size, `${path}[${i}]`));
    } else if (type.kind === 'struct' && isRecord(value)) {
      const fields = Object.entries(value).map(([name, field]) => {
        const member = type.members.find((one) => one.name === name);
        if (!member) return [name, field];
        const isPointer = member.type.kind === 'pointer' && !isAddress(field);
        const known = isPointer ? memberPointer(variant, type, name, member.type as PointerType) : member.type;
        return [name, takePointers(known, field, offset + member.offset, `${path}.${name}`)];
      });
      rest = Object.fromEntries(fields.filter(([, field]) => field !== undefined));
    }
    return pointers.length > found ? rest : value;
  };

  const value = unbox(type, boxed);
  // A pointer to one integer, such as `__u8 *mac`, may be the start of several.
  const several = type.kind === 'integer' && (Array.isArray(value) || (isBytes(value) && type.size === 1));
  const whole = several ? arrayOf(type, value.length) : type;
  const rest = takePointers(whole, value, 0, type.kind === 'pointer' ? `*${path}` : path, true);
  const none = (): Uint8Array => new Uint8Array(whole.size);
  const patch =
    rest === undefined && pointers.length > 0 ? { bytes: none(), mask: none() } : encodePatch(whole, rest, path);
  return { ...patch, moves: [], pointers };
}
