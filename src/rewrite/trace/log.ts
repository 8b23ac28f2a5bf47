/**
 * The memory that traced programs log to, and the code that appends to it without a branch.
 *
 *     0       words in which a call's pointers wait until it has returned
 *     CURSOR  how many bytes have been logged, then room for a record that starts before the ring does
 *     RING    the last `RING_SIZE` of those bytes
 *
 * A record is some words and then a trailer, so a log whose start is lost can be read from its end. The trailer has the
 * event's number and the record's length in its first half. A copy of memory has its status in the second.
 */
import type { Assembler, Register } from '../../object/assembler.js';
import { MOST_COPIED } from './calls.js';

export const WAITING_WORDS = 4000;
export const CURSOR = 8 * WAITING_WORDS;
export const MOST_RECORD = MOST_COPIED + 8;
export const RING = CURSOR + 8 + MOST_RECORD;
export const RING_SIZE = 1 << 20;
export const TRACE_MEMORY_SIZE = RING + RING_SIZE;

const LENGTH_BITS = 10;
/** Events are numbered up to here, and then from 0 again. */
export const EVENT_NUMBERS = 1 << 21;

export const eventIn = (trailer: number): number => trailer >>> LENGTH_BITS;
/** Without the trailer. */
export const wordsIn = (trailer: number): number => trailer & ((1 << LENGTH_BITS) - 1);

/** The offset of the last record's end, from the address that `findEnd` and `append` give. */
export const END = RING - CURSOR;

/** Leaves an address in `into`, from which the last record is reached. */
export function findEnd(code: Assembler, fd: number, into: Register, spare: Register): void {
  code.valueAddress(into, fd, CURSOR).load(spare, 8, into, 0);
  code.op(spare, '&=', RING_SIZE - 8).op(into, '+=', spare);
}

/** Appends a record of so many words, and gives the offset from `into` of the first. The caller fills them. */
export function append(
  code: Assembler,
  fd: number,
  into: Register,
  spare: Register,
  event: number,
  words: number,
): number {
  const size = 8 * (words + 1);
  code.valueAddress(into, fd, CURSOR).load(spare, 8, into, 0).op(spare, '+=', size).store(into, 0, 8, spare);
  code.op(spare, '&=', RING_SIZE - 8).op(into, '+=', spare);
  code.store(into, END - 8, 4, (event << LENGTH_BITS) | words);
  return END - size;
}
