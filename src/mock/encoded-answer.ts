/** An answer in the terms of one variant: what its stub must do, and the bytes that tell it so. */
import { arrayOf, signed, unsigned } from '../object/ctype.js';
import { AnswerMode, NO_FEATURES, NUMBER_OFFSET, outPointeeOf, sameWrite } from '../rewrite/stubs/features.js';
import type { StubFeatures, Write } from '../rewrite/stubs/features.js';
import type { Capture } from '../rewrite/stubs/capture.js';
import { FORMER_NAMES } from '../rewrite/helpers/prototypes.js';
import { WEAK_OR_SOURCE } from '../rewrite/stubs/targets.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { concat, isBytes, toHex, viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { suggestion } from '../support/names.js';
import { acceptInteger, asInteger, refuse } from '../values/accept.js';
import { encode, encodePatch } from '../values/encode.js';
import { MadeUp } from '../values/made-up.js';
import { encodeText } from '../values/text.js';
import { isRecord } from '../values/value.js';
import { isBoxed, unbox } from './recorded.js';

/** What goes through one parameter. A buffer has no `write`: it is filled whole. */
export interface OutputWrite {
  readonly parameter: number;
  readonly bytes: Uint8Array;
  readonly write?: Write;
}

export interface EncodedResult {
  readonly mode: keyof typeof AnswerMode;
  readonly number?: bigint;
  readonly bytes?: Uint8Array;
}

export interface EncodedAnswer extends EncodedResult {
  readonly parts: readonly OutputWrite[];
}

const KERNEL_ADDRESSES = 2n ** 63n;

const COMPARED =
  'cannot be made up: the caller compares that pointer with another, as with the end of a packet, and it would point ' +
  'outside the packet. Spy on the function, or fake it in C.';

const stringBytes = (text: string): Uint8Array => concat([encodeText(text), Uint8Array.of(0)]);

function pointerResult({ compared }: StubVariant, capture: Capture, value: unknown, path: string): EncodedResult {
  if (value === undefined || value === null) return { mode: 'null' };
  if (value instanceof MadeUp) return { mode: 'number', number: value.locate() };
  const typed = capture.as === 'pointee' ? capture.type : undefined;
  if ((typeof value === 'bigint' || typeof value === 'number') && !(typed && (isBoxed(typed) || asInteger(typed)))) {
    // An address, or an error as ERR_PTR() makes one. A small number is no address, and was meant for another type.
    if (typed && value > 0 && value < KERNEL_ADDRESSES)
      refuse(path, value, `is not an object, which ${typed.name} takes.`);
    const number = BigInt.asUintN(64, acceptInteger(value < 0 ? signed(8) : unsigned(8), value, path));
    return number === 0n ? { mode: 'null' } : { mode: 'number', number };
  }
  if (compared.has('result')) refuse(path, value, COMPARED);
  if (typed) return { mode: 'memory', bytes: encode(typed, unbox(typed, value), path) };
  if (isBytes(value)) return { mode: 'memory', bytes: Uint8Array.from(value) };
  if (typeof value === 'string' && capture.as === 'string') return { mode: 'memory', bytes: stringBytes(value) };
  return refuse(
    path,
    value,
    'cannot be encoded, since the type that it points to is unknown. Give null, an address or a Uint8Array.',
  );
}

/** `undefined` stands for zero. */
export function resultOf(variant: StubVariant, value: unknown): EncodedResult {
  const { result: capture } = variant.signature;
  const path = `the result of ${variant.target.name}()`;
  if (capture.as === 'nothing')
    return value === undefined ? { mode: 'number' } : refuse(path, value, 'cannot be returned: it is void.');
  if (capture.as !== 'scalar' && capture.as !== 'copy') return pointerResult(variant, capture, value, path);
  if (capture.as === 'scalar' && capture.type.kind === 'integer' && variant.target.resultRange) {
    const [least, most] = variant.target.resultRange;
    const number = acceptInteger(capture.type, value ?? 0, path);
    const reason = `is outside what the real function returns (${least} to ${most}), so clang may have dropped its callers' checks for it.`;
    if (number < least || number > most) refuse(path, value ?? 0, `${reason} ${WEAK_OR_SOURCE}`);
  }
  if (value === undefined) return { mode: 'number' };
  if (capture.as === 'copy') return { mode: 'number', bytes: encode(capture.type, value, path) };

  const bytes = new Uint8Array(8);
  bytes.set(encode(capture.type, value, path));
  const number = viewOf(bytes).getBigUint64(0, true);
  if (variant.maxResult !== undefined && number > variant.maxResult) {
    refuse(path, value, `is not what the verifier allows it to return, which is 0 to ${variant.maxResult}.`);
  }
  return { mode: 'number', number };
}

/** Throws unless a stub can write through this parameter. */
function writableCapture(
  { signature, target }: StubVariant,
  parameter: number,
): Capture & { as: 'pointee' | 'buffer' | 'context' } {
  const { name, capture } = signature.parameters[parameter]!;
  const refuseWith = (reason: string): never => {
    throw new EbpftestError('ERR_ANSWER', `Cannot write through ${name} of ${target.name}(): ${reason}`);
  };
  if (capture.as === 'address') refuseWith('it points to no known type.');
  if (capture.as === 'string' || ('writable' in capture && !capture.writable)) refuseWith('it points to a constant.');
  if (capture.as !== 'pointee' && capture.as !== 'buffer' && capture.as !== 'context')
    return refuseWith('it is not a pointer to data.');
  const unnoticed = target.unwritable[parameter];
  return unnoticed ? refuseWith(unnoticed) : capture;
}

export function outputWriteOf(variant: StubVariant, parameter: number, value: unknown): OutputWrite {
  const capture = writableCapture(variant, parameter);
  const path = variant.signature.parameters[parameter]!.name;
  if (capture.as === 'buffer') {
    if (value instanceof MadeUp) return { parameter, bytes: encode(unsigned(8), value, path) };
    if (typeof value === 'string') return { parameter, bytes: stringBytes(value) };
    return isBytes(value)
      ? { parameter, bytes: Uint8Array.from(value) }
      : refuse(path, value, 'is not a string or a Uint8Array.');
  }
  if (capture.as === 'context' && isRecord(value) && 'data' in value) {
    refuse(`${path}.data`, value.data, 'cannot be written through the context. Fake the function in C instead.');
  }
  const given = unbox(capture.type, value);
  const outPointee = outPointeeOf(capture);
  if (outPointee && (variant.features.alwaysSetsOutPointer || isRecord(given) || isBytes(given))) {
    if (variant.compared.has(parameter)) refuse(path, given, COMPARED);
    if (typeof given === 'bigint')
      refuse(
        path,
        given,
        `is an address, which the program could not follow. Give the ${outPointee.name} that it is to point to.`,
      );
    return {
      parameter,
      bytes: encode(outPointee, given, `*${path}`),
      write: { parameter, mask: '', moves: [], setsOutPointer: true },
    };
  }
  // A pointer to one integer, such as `__u8 *mac`, may be the start of several.
  const several =
    capture.type.kind === 'integer' && (Array.isArray(given) || (isBytes(given) && capture.type.size === 1));
  const { bytes, mask } = encodePatch(several ? arrayOf(capture.type, given.length) : capture.type, given, path);
  return { parameter, bytes, write: { parameter, mask: toHex(mask), moves: [], setsOutPointer: false } };
}

export function outputWritesOf(variant: StubVariant, sets: Readonly<Record<string, unknown>>): OutputWrite[] {
  const { kind, name: target } = variant.target;
  const renamed = new Map(Object.entries((kind === 'helper' && FORMER_NAMES[target]) || {}));
  return Object.entries(sets).map(([given, value]) => {
    const name = renamed.get(given) ?? given;
    const names = variant.signature.parameters.map((parameter) => parameter.name);
    if (!names.includes(name))
      throw new EbpftestError(
        'ERR_NAME',
        `${variant.target.name}() has no parameter ${name}. ${suggestion(name, names)}`,
      );
    return outputWriteOf(variant, names.indexOf(name), value);
  });
}

const writeFor = ({ write, bytes }: OutputWrite, { constants }: StubFeatures): Write | undefined =>
  write && constants && !write.setsOutPointer ? { ...write, value: toHex(bytes) } : write;

/** The features that a stub needs for this answer. If `like` holds its answers as constants, so does the result. */
export function featuresFor(
  { signature }: StubVariant,
  { mode, number, bytes, parts }: EncodedAnswer,
  like: StubFeatures,
): StubFeatures {
  if (mode === 'real') return NO_FEATURES;
  return {
    ...NO_FEATURES,
    results: [mode],
    constants: like.constants && mode === 'number' ? [String(number ?? 0n)] : undefined,
    resultSize: 'type' in signature.result ? 0 : (bytes?.length ?? 0),
    writes: parts.flatMap((part) => writeFor(part, like) ?? []),
    buffers: Object.fromEntries(
      parts.flatMap(({ parameter, bytes, write }) => (write ? [] : [[parameter, bytes.length]])),
    ),
  };
}

/** Writes the variant's part of the answer that starts at `start`. The variant must have the features for it. */
export function writeAnswer(
  into: Uint8Array,
  view: DataView,
  start: number,
  variant: StubVariant,
  encoded: EncodedAnswer,
): void {
  const { layout, features } = variant;
  const at = start + variant.offset;
  view.setUint32(at, AnswerMode[encoded.mode], true);
  if (encoded.number) view.setBigUint64(at + NUMBER_OFFSET, encoded.number, true);
  if (encoded.bytes) into.set(encoded.bytes, at + layout.result);
  for (const one of encoded.parts) {
    const [{ parameter, bytes }, write] = [one, writeFor(one, features)];
    const part = at + layout.parameters[parameter]!;
    view.setUint32(
      part,
      1 + (write ? features.writes.findIndex((other) => sameWrite(write, other)) : bytes.length),
      true,
    );
    into.set(bytes, part + 8);
  }
}
