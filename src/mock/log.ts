/** Reads the records that stubs wrote. src/rewrite/stubs/mock-memory.ts describes them. */
import type { Capture } from '../rewrite/stubs/capture.js';
import { RecordKind } from '../rewrite/stubs/mock-memory.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { alignUp } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';

/** A call or a return. It points into the log, and is good until the next run. */
export interface LogRecord {
  readonly view: DataView;
  readonly variant: StubVariant;
  readonly returned: boolean;
  readonly start: number;
  readonly end: number;
  /** By value: where its first blob starts, or 0. */
  readonly blobs: readonly number[];
}

export const wordAt = ({ start }: LogRecord, index: number): number => start + 8 + index * 8;

export function isNull(record: Pick<LogRecord, 'view' | 'start'>, index: number): boolean {
  const at = record.start + 8 + index * 8;
  return record.view.getUint32(at, true) === 0 && record.view.getUint32(at + 4, true) === 0;
}

export const blobEnd = (view: DataView, blob: number): number => blob + 8 + alignUp(view.getUint32(blob, true), 8);

/** The blob's bytes, or nothing if the pointer led nowhere. */
export function blobBytes(view: DataView, blob: number): Uint8Array | undefined {
  if (view.getInt32(blob + 4, true) < 0) return undefined;
  return new Uint8Array(view.buffer, view.byteOffset + blob + 8, view.getUint32(blob, true));
}

function blobCount(capture: Capture, isNull: boolean): number {
  if (capture.as === 'context') return isNull ? 0 : capture.packet ? 2 : 1;
  return capture.as === 'pointee' || capture.as === 'copy' || capture.as === 'string' || capture.as === 'buffer'
    ? 1
    : 0;
}

function garbled(): EbpftestError {
  return new EbpftestError(
    'ERR_STATE',
    'The log of calls is garbled: a mocked program was run from elsewhere during this run.',
  );
}

/** Where the next call or return starts, from `start` on. */
export function skipOutPointees(view: DataView, start: number, size: number): number {
  while (start < size && view.getUint32(start + 4, true) === RecordKind.OUT_POINTEE) start = blobEnd(view, start + 8);
  return start;
}

/** The record at `start`, in a log of `size` bytes. */
export function readRecord(view: DataView, start: number, size: number, variants: readonly StubVariant[]): LogRecord {
  const variant = variants[view.getUint32(start, true)];
  if (!variant) throw garbled();
  return readRecordOf(variant, view, start, size);
}

/** The same, for a record whose variant is known. */
export function readRecordOf(variant: StubVariant, view: DataView, start: number, size: number): LogRecord {
  const returned = view.getUint32(start + 4, true) === RecordKind.RETURN;
  const { parameters, result } = variant.signature;
  const count = returned ? 1 : parameters.length;
  const blobs: number[] = [];
  let end = start + 8 + count * 8;
  for (let index = 0; index < count && end <= size; index++) {
    const capture = returned ? result : parameters[index]!.capture;
    let left = blobCount(capture, isNull({ view, start }, index));
    blobs.push(left > 0 ? end : 0);
    for (; left > 0; left--) end = end + 8 <= size ? blobEnd(view, end) : Infinity;
  }
  if (end > size) throw garbled();
  return { view, variant, returned, start, end, blobs };
}
