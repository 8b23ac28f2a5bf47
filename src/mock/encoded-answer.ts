/** An answer in the terms of one variant: the shape that its stub must be able to give, and the data for that. */
import { VOID, pointeeOf as pointedToBy, signed, tagOf, unsigned } from '../object/ctype.js';
import { FORMER_NAMES } from '../rewrite/helpers/prototypes.js';
import type { Capture } from '../rewrite/stubs/capture.js';
import { NULL_SHAPE, NUMBER_SHAPE, outPointeeOf } from '../rewrite/stubs/features.js';
import type { AnswerShape, Patch, PointerShape } from '../rewrite/stubs/features.js';
import { parameterPointer } from '../rewrite/stubs/follow.js';
import { MAX_BLOB } from '../rewrite/stubs/mock-memory.js';
import { WEAK_OR_SOURCE } from '../rewrite/stubs/targets.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { isBytes, toHex, viewOf } from '../support/bytes.js';
import { Cursor } from '../support/cursor.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { suggestion } from '../support/names.js';
import { acceptInteger, asInteger, refuse } from '../values/accept.js';
import { encode } from '../values/encode.js';
import { MadeUp } from '../values/made-up.js';
import { Typed } from '../values/typed.js';
import { isRecord } from '../values/value.js';
import { IN_ARENA, pointeeOf, pointerOf, roomFor, stringBytes, typeOf } from './pointees.js';
import type { AnsweredCall, Pointee, Pointer } from './pointees.js';
import { isBoxed, unbox } from './recorded.js';

/** What goes through one parameter: some of a value, or the bytes that fill a buffer. */
export type OutputWrite =
  | { readonly parameter: number; readonly pointee: Pointee; readonly buffer?: undefined }
  | { readonly parameter: number; readonly pointee?: undefined; readonly buffer: Uint8Array };

export type EncodedResult =
  | { readonly to: 'null' }
  | { readonly to: 'number'; readonly number: bigint }
  | { readonly to: 'copy'; readonly pointee: Pointee }
  | Pointer;

export interface EncodedAnswer {
  /** Missing where the real function runs. */
  readonly shape: AnswerShape | undefined;
  readonly number: bigint;
  readonly data: Uint8Array;
  readonly writes: readonly OutputWrite[];
}

const KERNEL_ADDRESSES = 2n ** 63n;
const MOST_WRITTEN = 8192;
/** An instruction's offset has 16 bits. */
const FARTHEST_WRITE = 0x7ff0;
const NO_DATA = new Uint8Array(0);

const COMPARED =
  'cannot be made up: the caller compares that pointer with another, as with the end of a packet, and it would point ' +
  "outside the packet. Give a subarray() of the run's packet.";

function pointerResult(call: AnsweredCall, capture: Capture, value: unknown, path: string): EncodedResult {
  if (value === undefined || value === null) return { to: 'null' };
  if (value instanceof MadeUp) return { to: 'number', number: value.locate() };
  const isInArena = call.variant.inArena?.includes('result');
  const typed = capture.as === 'pointee' && !isInArena ? capture.type : undefined;
  if ((typeof value === 'bigint' || typeof value === 'number') && !(typed && (isBoxed(typed) || asInteger(typed)))) {
    // An address, or an error as ERR_PTR() makes one. A small number is no address, and was meant for another type.
    if (typed && value > 0 && value < KERNEL_ADDRESSES)
      refuse(path, value, `is not an object, which ${typed.name} takes.`);
    const number = BigInt.asUintN(64, acceptInteger(value < 0 ? signed(8) : unsigned(8), value, path));
    return number === 0n ? { to: 'null' } : { to: 'number', number };
  }
  if (isInArena) refuse(path, value, IN_ARENA);
  const made = capture.as === 'address' && isRecord(value) ? capture.made?.() : undefined;
  const pointer = pointerOf(typed ?? made ?? VOID, value, path, call, true);
  if (pointer.to === 'value' && call.variant.compared.has('result')) refuse(path, value, COMPARED);
  return pointer;
}

/** `undefined` stands for zero. */
export function resultOf(call: AnsweredCall, value: unknown): EncodedResult {
  const { signature, target, maxResult } = call.variant;
  const { result: capture } = signature;
  const path = `the result of ${target.name}()`;
  if (capture.as === 'nothing')
    return value === undefined ? { to: 'number', number: 0n } : refuse(path, value, 'cannot be returned: it is void.');
  if (capture.as === 'copy') {
    const zero = capture.type.kind === 'integer' || capture.type.kind === 'float' ? 0 : {};
    return { to: 'copy', pointee: pointeeOf(capture.type, value ?? zero, path, call) };
  }
  if (capture.as !== 'scalar') return pointerResult(call, capture, value, path);
  if (capture.type.kind === 'integer' && target.resultRange) {
    const [least, most] = target.resultRange;
    const number = acceptInteger(capture.type, value ?? 0, path);
    const reason = `is outside what the real function returns (${least} to ${most}), so clang may have dropped its callers' checks for it.`;
    if (number < least || number > most) refuse(path, value ?? 0, `${reason} ${WEAK_OR_SOURCE}`);
  }
  if (value === undefined) return { to: 'number', number: 0n };

  const bytes = new Uint8Array(8);
  bytes.set(encode(capture.type, value, path));
  const number = viewOf(bytes).getBigUint64(0, true);
  if (maxResult !== undefined && number > maxResult)
    refuse(path, value, `is not what the verifier allows it to return, which is 0 to ${maxResult}.`);
  return { to: 'number', number };
}

/** A `void *` is recorded as an address, and can be written through if `as()` or its callers show a type. */
function typedCapture(variant: StubVariant, parameter: number, value: unknown): Capture {
  const { capture } = variant.signature.parameters[parameter]!;
  const pointer = capture.as === 'address' ? parameterPointer(variant, parameter) : undefined;
  const type = pointer && (value instanceof Typed ? typeOf(value, variant) : pointer.target());
  const isContext = type && variant.contextTag !== undefined && tagOf(type) === variant.contextTag;
  return type?.size && !isContext ? { as: 'pointee', type, writable: !pointer!.toConst } : capture;
}

/** Throws unless a stub can write through this parameter. */
function writableCapture(
  variant: StubVariant,
  parameter: number,
  value: unknown,
): Capture & { as: 'pointee' | 'buffer' | 'context' } {
  const { signature, target } = variant;
  const { name } = signature.parameters[parameter]!;
  const capture = typedCapture(variant, parameter, value);
  const refuseWith = (reason: string): never => {
    throw new EbpftestError('ERR_ANSWER', `Cannot write through ${name} of ${target.name}(): ${reason}`);
  };
  const pointee = pointedToBy(target.prototype.parameters[parameter]!.type);
  if (capture.as === 'address' && pointee && pointee.size > MAX_BLOB)
    refuseWith(`${pointee.name} is too large: the limit is ${MAX_BLOB} bytes. Fake the function in C instead.`);
  if (capture.as === 'address')
    refuseWith("it points to no known type. If it is a void *, name one with as('type', value).");
  if (capture.as === 'string' || ('writable' in capture && !capture.writable)) refuseWith('it points to a constant.');
  if (capture.as !== 'pointee' && capture.as !== 'buffer' && capture.as !== 'context')
    return refuseWith('it is not a pointer to data.');
  const unnoticed = target.unwritable[parameter];
  return unnoticed ? refuseWith(unnoticed) : capture;
}

export function outputWriteOf(call: AnsweredCall, parameter: number, value: unknown): OutputWrite {
  const { variant } = call;
  const capture = writableCapture(variant, parameter, value);
  const path = variant.signature.parameters[parameter]!.name;
  if (capture.as === 'buffer') {
    if (value instanceof MadeUp) return { parameter, buffer: encode(unsigned(8), value, path) };
    if (typeof value === 'string') return { parameter, buffer: stringBytes(value) };
    return isBytes(value)
      ? { parameter, buffer: Uint8Array.from(value) }
      : refuse(path, value, 'is not a string or a Uint8Array.');
  }
  if (capture.as === 'context' && isRecord(value) && 'data' in value) {
    refuse(`${path}.data`, value.data, 'cannot be written through the context. Fake the function in C instead.');
  }
  const given = unbox(capture.type, value instanceof Typed ? value.value : value);
  const outPointee = outPointeeOf(capture);
  if (outPointee && variant.features.alwaysSetsOutPointer && typeof given === 'bigint') {
    const reason = `is an address, which the program could not follow. Give the ${outPointee.name} that it is to point to.`;
    refuse(path, given, reason);
  }
  const pointee = pointeeOf(capture.type, given, path, call);
  if (pointee.pointers.length > 0 && variant.inArena?.includes(parameter)) refuse(path, given, IN_ARENA);
  if (variant.compared.has(parameter) && pointee.pointers.some(([at, { to }]) => at === 0 && to === 'value'))
    refuse(path, given, COMPARED);
  return { parameter, pointee };
}

export function outputWritesOf(call: AnsweredCall, sets: Readonly<Record<string, unknown>>): OutputWrite[] {
  const { target, signature } = call.variant;
  const names = signature.parameters.map((parameter) => parameter.name);
  // An object gives no names to the parameters of a function that is only declared, so their numbers serve from C too.
  const numbered = target.kind === 'kfunc' ? names.map((name, index) => [`arg${index}`, name] as const) : [];
  const renamed = new Map(target.kind === 'helper' ? Object.entries(FORMER_NAMES[target.name] ?? {}) : numbered);
  return Object.entries(sets).map(([given, value]) => {
    const name = target.kind === 'kfunc' && names.includes(given) ? given : (renamed.get(given) ?? given);
    if (!names.includes(name))
      throw new EbpftestError('ERR_NAME', `${target.name}() has no parameter ${name}. ${suggestion(name, names)}`);
    return outputWriteOf(call, names.indexOf(name), value);
  });
}

/** Lays an answer's values out in its data, each before all that it points to. */
class DataLayout {
  readonly #cursor = new Cursor();
  readonly #pieces: [start: number, bytes: Uint8Array][] = [];

  bytes(): Uint8Array {
    const data = new Uint8Array(this.#cursor.at);
    for (const [start, bytes] of this.#pieces) data.set(bytes, start);
    return data;
  }

  buffer(bytes: Uint8Array): number {
    const start = this.#cursor.take(8 + roomFor(bytes.length));
    this.#pieces.push([start, encode(unsigned(8), bytes.length, 'length')], [start + 8, bytes]);
    return start;
  }

  /** A value that is `copied` whole needs no mask, and without one, answers that give other fields share a stub. */
  patch({ bytes, mask, moves, pointers }: Pointee, copied: boolean): Patch {
    const start = this.#cursor.take(bytes.length);
    this.#pieces.push([start, bytes]);
    const written = mask.subarray(0, copied ? 0 : mask.findLastIndex(Boolean) + 1);
    const farthest = Math.max(written.length, ...pointers.map(([offset]) => offset));
    if (!copied && (farthest > FARTHEST_WRITE || written.filter(Boolean).length > MOST_WRITTEN)) {
      throw new EbpftestError(
        'ERR_LIMIT',
        `a stub writes at most ${MOST_WRITTEN} bytes through a pointer, within the first 32,000`,
      );
    }
    const inner = pointers
      .toSorted(([a], [b]) => a - b)
      .map(([offset, pointer]) => [offset, this.pointer(pointer, copied)] as const);
    return { start, end: this.#cursor.at, mask: toHex(written), moves, pointers: inner };
  }

  pointer(pointer: Pointer, copied: boolean): PointerShape {
    if (pointer.to !== 'value') return pointer;
    const replaces = copied || pointer.replaces;
    return { to: 'value', patch: this.patch(pointer.pointee, replaces), replaces };
  }
}

export function encodeAnswer(given: EncodedResult, writes: readonly OutputWrite[]): EncodedAnswer {
  const number = given.to === 'number' ? given.number : 0n;
  const plain = given.to === 'number' ? NUMBER_SHAPE : given.to === 'null' ? NULL_SHAPE : undefined;
  if (plain && writes.length === 0) return { shape: plain, number, data: NO_DATA, writes };

  const layout = new DataLayout();
  let result: AnswerShape['result'];
  if (given.to === 'copy') result = { to: 'copy', patch: layout.patch(given.pointee, true) };
  else result = given.to === 'number' || given.to === 'null' ? { to: given.to } : layout.pointer(given, true);
  const sorted = writes.toSorted((a, b) => a.parameter - b.parameter);
  const parts = {
    writes: sorted.flatMap(({ parameter, pointee }) =>
      pointee ? [[parameter, layout.patch(pointee, false)] as const] : [],
    ),
    buffers: sorted.flatMap(({ parameter, buffer }) => (buffer ? [[parameter, layout.buffer(buffer)] as const] : [])),
  };
  const data = layout.bytes();
  return { shape: { result, ...parts, size: data.length }, number, data, writes };
}

const exactShapes = new WeakMap<EncodedAnswer, AnswerShape>();

/** The shape that a stub needs for the answer. One for an `exact` stub has the answer's values in it. */
export function shapeFor(encoded: EncodedAnswer, exact: boolean | undefined): AnswerShape | undefined {
  const { shape, number, data } = encoded;
  if (!exact || !shape) return shape;
  return getOrCreate(exactShapes, encoded, () => ({
    ...shape,
    constants: { number: String(number), data: shape.writes.length > 0 ? toHex(data) : '' },
  }));
}
