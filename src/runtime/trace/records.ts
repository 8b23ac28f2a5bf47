/** Reads what traced programs logged. src/rewrite/trace/log.ts describes the memory. */
import type { TraceEvent } from '../../rewrite/trace/events.js';
import { CURSOR, EVENT_NUMBERS, MOST_RECORD, RING, RING_SIZE, eventIn, wordsIn } from '../../rewrite/trace/log.js';
import { viewOf } from '../../support/bytes.js';
import { traceMemory } from './levels.js';
import type { EventTable } from './levels.js';

/** A copy of the log. If `used` is not below the ring's size, it is the whole ring, with the room before that. */
export interface RawLog {
  readonly bytes: Uint8Array;
  readonly used: number;
}

const ZERO = new Uint8Array(8);
const cursor = new Uint32Array(2);
const cursorBytes = new Uint8Array(cursor.buffer);

export function clearLog(): void {
  traceMemory().write(CURSOR, ZERO);
}

/** Reads into `into` if that has room. */
export function fetchLog(into?: Uint8Array): RawLog {
  const memory = traceMemory();
  memory.read(CURSOR, cursorBytes);
  const used = cursor[1]! * 2 ** 32 + cursor[0]!;
  const [start, length] = used < RING_SIZE ? [RING, used] : [RING - MOST_RECORD, MOST_RECORD + RING_SIZE];
  const bytes = into && into.length >= length ? into : Buffer.allocUnsafe(length);
  return { bytes: memory.read(start, bytes, length), used };
}

export const isCut = ({ used }: RawLog): boolean => used >= RING_SIZE;

/** Calls `visit` for each whole record, the last first, with its event's number and the offset and count of its words. */
export function forEachBackwards(
  log: RawLog,
  view: DataView,
  visit: (event: number, at: number, words: number) => void,
): void {
  const [before, oldest] = isCut(log) ? [MOST_RECORD, log.used - RING_SIZE + 2 * MOST_RECORD] : [0, 0];
  for (let end = log.used; end > oldest;) {
    const trailerAt = before + (end & (RING_SIZE - 1)) - 8;
    const trailer = view.getUint32(trailerAt, true);
    const size = 8 * wordsIn(trailer);
    // Only a program that ran on another CPU at the same time could have left such a record.
    if (size > trailerAt) return;
    visit(eventIn(trailer), trailerAt - size, size / 8);
    end -= size + 8;
  }
}

/** The event's index in the table, which may be past its end. */
export const indexIn = ({ first }: EventTable, event: number): number => (event - first) & (EVENT_NUMBERS - 1);

export interface LogRecord {
  readonly event: TraceEvent;
  readonly table: EventTable;
  /** Its words. */
  readonly view: DataView;
  /** Of a copy: negative if the memory could not be read. */
  readonly status: number;
}

/** In their order. Those of another collection's programs are left out. */
export function recordsIn(log: RawLog, tables: readonly EventTable[]): LogRecord[] {
  const all = viewOf(log.bytes);
  const records: LogRecord[] = [];
  forEachBackwards(log, all, (number, at, count) => {
    const table = tables.find((one) => indexIn(one, number) < one.records.length);
    const whole = new DataView(all.buffer, all.byteOffset + at, 8 * count);
    const status = all.getInt32(at + 8 * count + 4, true);
    for (const { event, words } of table?.records[indexIn(table, number)]!.toReversed() ?? []) {
      const own = words?.map((word) => (typeof word === 'bigint' ? word : wordOf({ view: whole }, word)));
      records.push({
        event,
        table: table!,
        view: own?.length ? new DataView(BigUint64Array.from(own).buffer) : whole,
        status,
      });
    }
  });
  return records.reverse();
}

export const wordOf = ({ view }: Pick<LogRecord, 'view'>, index: number): bigint => view.getBigUint64(8 * index, true);
