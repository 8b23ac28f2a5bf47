/** Reads what the programs of one run printed. src/rewrite/printk.ts describes the records. */
import { SharedMemory } from '../../kernel/memory.js';
import { perThread } from '../../kernel/per-thread.js';
import { ADDRESS_SIZE, OVERFLOWED, PRINTS, PRINTS_SIZE, PRINTS_USED } from '../../rewrite/printk.js';
import { viewOf } from '../../support/bytes.js';
import { Cursor } from '../../support/cursor.js';
import { decodeText } from '../../values/text.js';
import { formatLine } from './format.js';
import type { Argument } from './format.js';

/** Runs are synchronous, so one serves every collection of a thread. */
export const printMemory = perThread('prints', () => SharedMemory.create(PRINTS_SIZE));

const ZERO = new Uint8Array(8);

/** A line, or with `errno`, the format of a call that the kernel refused. */
export interface Print {
  readonly text: string;
  readonly errno: number;
}

export function clearPrints(): void {
  printMemory().write(PRINTS_USED, ZERO);
}

/** The records since `clearPrints`, or nothing if they overflowed. */
export function fetchPrints(): Buffer | undefined {
  const used = viewOf(printMemory().read(PRINTS_USED, new Uint8Array(8))).getUint32(0, true);
  if (used >= OVERFLOWED) return undefined;
  const bytes = Buffer.alloc(used);
  printMemory().read(PRINTS, bytes);
  return bytes;
}

export function parsePrints(bytes: Buffer): Print[] {
  const cursor = new Cursor();
  const string = (): string => {
    const length = Math.max(0, bytes.readInt32LE(cursor.take(8)));
    const start = cursor.take(length);
    return bytes.toString('latin1', start, start + Math.max(0, length - 1));
  };
  const argument = (): Argument => ({
    value: bytes.readBigUInt64LE(cursor.take(8)),
    pointee: bytes.subarray(cursor.take(ADDRESS_SIZE), cursor.at),
    text: string(),
  });
  const prints: Print[] = [];
  while (cursor.at < bytes.length) {
    const head = cursor.take(8);
    const [result, count] = [bytes.readInt32LE(head), bytes.readUInt32LE(head + 4)];
    const format = string();
    const args = Array.from({ length: count }, argument);
    const line = result < 0 ? format : formatLine(format, args);
    prints.push({ text: decodeText(Buffer.from(line, 'latin1')).replace(/\n$/, ''), errno: Math.max(0, -result) });
  }
  return prints;
}
