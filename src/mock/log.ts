/** Reads the records that stubs wrote. src/rewrite/stubs/mock-memory.ts describes them. */
import type { Capture, FollowedMember } from '../rewrite/stubs/capture.js';
import { RecordKind } from '../rewrite/stubs/mock-memory.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { alignUp } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';

/** A call or a return. It points into the log, and is good until the next run. */
export interface LogRecord {
  readonly view: DataView;
  readonly variant: StubVariant;
  readonly returned: boolean;
  readonly start: number;
  readonly end: number;
  /** By value: where its first blob starts, or 0. */
  readonly blobs: readonly number[];
  /** By value: the records of the pointers in it that were followed. */
  readonly members: readonly (readonly LogRecord[] | undefined)[] | undefined;
}

const NONE: readonly FollowedMember[] = [];

export const followedIn = (capture: Capture): readonly FollowedMember[] =>
  ((capture.as === 'pointee' || capture.as === 'copy') && capture.followed) || NONE;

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

const memberVariants = new WeakMap<FollowedMember, StubVariant>();

/** A followed pointer's record reads like that of a call with this one argument. */
function variantOfMember(variant: StubVariant, holder: string, member: FollowedMember): StubVariant {
  const parameters = [{ name: [holder, ...member.path].join('.'), capture: member.capture }];
  return getOrCreate(memberVariants, member, () => ({ ...variant, signature: { ...variant.signature, parameters } }));
}

/** The same, for a record whose variant is known. */
export function readRecordOf(variant: StubVariant, view: DataView, start: number, size: number): LogRecord {
  if (start + 8 > size) throw garbled();
  const returned = view.getUint32(start + 4, true) === RecordKind.RETURN;
  const { parameters, result } = variant.signature;
  const count = returned ? 1 : parameters.length;
  const blobs: number[] = [];
  let members: LogRecord[][] | undefined;
  let end = start + 8 + count * 8;
  for (let index = 0; index < count && end <= size; index++) {
    const capture = returned ? result : parameters[index]!.capture;
    let left = blobCount(capture, isNull({ view, start }, index));
    blobs.push(left > 0 ? end : 0);
    for (; left > 0; left--) end = end + 8 <= size ? blobEnd(view, end) : Infinity;
    for (const member of followedIn(capture)) {
      const holder = returned ? 'result' : parameters[index]!.name;
      const record = readRecordOf(variantOfMember(variant, holder, member), view, end, size);
      ((members ??= [])[index] ??= []).push(record);
      end = record.end;
    }
  }
  if (end > size) throw garbled();
  return { view, variant, returned, start, end, blobs, members };
}

/** Where in the C the call was made, as `file:line`, if that is known. */
export const placeOfCall = ({ view, start, variant }: LogRecord): string | undefined =>
  variant.places[view.getUint32(start + 4, true) >>> 8];

/** Throws if the record at `start` says that the packet was too short for an answer. */
export function checkPacketLength(view: DataView, start: number, variants: readonly StubVariant[]): void {
  if (view.getUint32(start + 4, true) !== RecordKind.SHORT_PACKET) return;
  const name = variants[view.getUint32(start, true)]?.target.name;
  const length = view.getUint32(start + 8, true);
  throw new EbpftestError(
    'ERR_ANSWER',
    `Cannot give ${name}() this answer: after it the program may read ${length} bytes of the packet unchecked, and the packet is shorter. ` +
      `Run it with a packet of at least ${length} bytes.`,
  );
}
