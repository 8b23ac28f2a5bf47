/** A record's arguments and results, as the test sees them. */
import { forEachLeaf } from '../object/ctype.js';
import type { CType } from '../object/ctype.js';
import { helperName } from '../rewrite/helpers/helpers.js';
import type { Capture } from '../rewrite/stubs/capture.js';
import { MAX_STRING } from '../rewrite/stubs/mock-memory.js';
import { FIRST_FUNCTION } from '../support/function-numbers.js';
import { copyOf, toHex } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { asInteger } from '../values/accept.js';
import { decode, decoderOf } from '../values/decode.js';
import { writeInteger } from '../values/integer.js';
import { decodeText } from '../values/text.js';
import { isRecord } from '../values/value.js';
import type { Value } from '../values/value.js';
import { blobBytes, blobEnd, followedIn, isNull, wordAt } from './log.js';
import type { LogRecord } from './log.js';

/** What a pointer to one of these points to is recorded as `{ value }`, so that it can be changed in place. */
export const isBoxed = ({ kind }: CType): boolean => kind === 'integer' || kind === 'pointer' || kind === 'float';

/** The test may give such a value with its box or without. */
export function unbox(type: CType, value: unknown): unknown {
  const boxed = isBoxed(type) && isRecord(value) && 'value' in value && Object.keys(value).length === 1;
  return boxed ? value.value : value;
}

export const box = (type: CType, value: Value): Value => (isBoxed(type) ? { value } : value);

export function captureAt({ variant: { signature }, returned }: LogRecord, index: number): Capture {
  return returned ? signature.result : signature.parameters[index]!.capture;
}

function inexact({ variant: { target, signature }, returned }: LogRecord, index: number, why: string): EbpftestError {
  const what = returned ? 'the result' : signature.parameters[index]!.name;
  return new EbpftestError('ERR_CANNOT_MOCK', `Cannot record ${what} of ${target.name}(): ${why}.`);
}

/** The bytes of a value, or of what it points to. There are none where the pointer leads nowhere. */
export function bytesAt(record: LogRecord, index: number): Uint8Array | undefined {
  const { view } = record;
  const capture = captureAt(record, index);
  if (capture.as === 'scalar')
    return new Uint8Array(view.buffer, view.byteOffset + wordAt(record, index), capture.type.size);
  const blob = record.blobs[index];
  const bytes = blob && !isNull(record, index) ? blobBytes(view, blob) : undefined;
  if (!bytes) return undefined;
  if (capture.as === 'string' && bytes.length === MAX_STRING) {
    throw inexact(record, index, `it has no NUL in its first ${MAX_STRING - 1} bytes`);
  }
  if (!('size' in capture) || capture.size === undefined) return bytes;
  const size = view.getUint32(wordAt(record, capture.size), true);
  if (capture.as === 'buffer' && size !== bytes.length) throw inexact(record, index, `${size} bytes are too many`);
  return size < bytes.length ? copyOf(bytes).fill(0, size) : bytes;
}

function packetAt(record: LogRecord, index: number): Uint8Array {
  const bytes = blobBytes(record.view, blobEnd(record.view, record.blobs[index]!));
  if (!bytes) throw inexact(record, index, 'the kernel did not hand over its packet');
  return bytes.slice();
}

function ownValueAt(record: LogRecord, index: number): Value | undefined {
  const { view } = record;
  const capture = captureAt(record, index);
  if (capture.as === 'nothing') return undefined;
  if (capture.as === 'scalar') return decoderOf(capture.type)(view, wordAt(record, index));
  if (capture.as === 'map') return capture.name;
  if (isNull(record, index)) return null;
  if (capture.as === 'function') {
    const number = view.getBigUint64(wordAt(record, index), true);
    return number < FIRST_FUNCTION
      ? helperName(Number(number))
      : (capture.names[Number(number) - FIRST_FUNCTION] ?? number);
  }
  const blob = record.blobs[index]!;
  if (capture.as === 'context') {
    const fields = decoderOf(capture.type)(view, blob + 8) as Record<string, Value>;
    if (capture.packet) fields.data = packetAt(record, index);
    return fields;
  }
  if (capture.as === 'pointee' && capture.size === undefined && view.getInt32(blob + 4, true) >= 0) {
    return box(capture.type, decoderOf(capture.type)(view, blob + 8));
  }
  const bytes = bytesAt(record, index);
  if (!bytes) return view.getBigUint64(wordAt(record, index), true);
  if ('type' in capture) return decode(capture.type, bytes);
  return capture.as === 'string' ? decodeText(bytes) : bytes.slice();
}

export function valueAt(record: LogRecord, index: number): Value | undefined {
  const value = ownValueAt(record, index);
  const members = record.members?.[index];
  if (!members || !isRecord(value)) return value;
  followedIn(captureAt(record, index)).forEach(({ path }, i) => {
    const holder = path.slice(0, -1).reduce((outer, name) => outer[name] as typeof outer, value);
    holder[path.at(-1)!] = valueAt(members[i]!, 0)!;
  });
  return value;
}

export function argumentsOf(record: LogRecord): Value[] {
  return record.blobs.map((_, index) => valueAt(record, index)!);
}

const stableBits = new WeakMap<CType, Uint8Array>();

/** Leaves out padding, and pointers, which differ from one run to the next. */
function stable(type: CType, bytes: Uint8Array): Uint8Array {
  const mask = getOrCreate(stableBits, type, () => {
    const bits = new Uint8Array(type.size);
    forEachLeaf(type, (leaf) => {
      if (leaf.bits) writeInteger(bits, leaf.offset, asInteger(leaf.type)!, -1n, leaf.bits);
      else if (leaf.type.kind !== 'pointer') bits.fill(255, leaf.offset, leaf.offset + leaf.type.size);
    });
    return bits;
  });
  return bytes.map((byte, i) => byte & mask[i]!);
}

/** The same for two calls that a test could tell apart by addresses alone. */
export function fingerprintOf(record: LogRecord): string {
  const parts = record.blobs.map((_, index) => {
    const capture = captureAt(record, index);
    const bytes = bytesAt(record, index);
    if (capture.as === 'function') return valueAt(record, index);
    if (!bytes) return String(isNull(record, index));
    const packet = capture.as === 'context' && capture.packet ? toHex(packetAt(record, index)) : '';
    return toHex('type' in capture ? stable(capture.type, bytes) : bytes) + packet;
  });
  const members = record.members?.flatMap((followed = []) => followed.map(fingerprintOf)) ?? [];
  return [record.variant.key, record.returned, ...parts, ...members].join();
}
