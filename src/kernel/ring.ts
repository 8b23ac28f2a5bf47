/** What ring buffers and perf buffers have in common. */
import { viewOf } from '../support/bytes.js';
import type { Mapping } from './memory.js';

/** Where the records of one map come from. */
export interface RecordSource {
  /** The records written since the last `take` or `skip`, in order, and how many found no room, if that is known. */
  take(): { records: Uint8Array[]; lost: number | 'perhaps' };
  /** Drops the records that were written since the last `take`. */
  skip(): void;
  /** Whether another reader, which goes by the kernel's positions, would find what it should after a `skip`. */
  canSkipForOthers(): boolean;
  /** The records that were taken need their room no longer. */
  release(): void;
  close(): void;
}

/** Positions count the bytes ever written, and never wrap. */
export function positionAt(memory: Mapping, offset: number): number {
  return Number(viewOf(memory.read(offset, new Uint8Array(8))).getBigUint64(0, true));
}

export function setPosition(memory: Mapping, offset: number, position: number): void {
  memory.write(offset, new Uint8Array(BigUint64Array.of(BigInt(position)).buffer));
}

/** The bytes between two positions, in a ring of `size` bytes that starts at `start`. */
export function between(memory: Mapping, start: number, size: number, from: number, to: number): Uint8Array {
  const bytes = new Uint8Array(Math.min(Math.max(to - from, 0), size));
  const first = Math.min(bytes.length, size - (from % size));
  memory.read(start + (from % size), bytes, first);
  memory.read(start, bytes.subarray(first));
  return bytes;
}
