/** Offsets for pieces that lie one after another in memory. */
import { alignUp } from './bytes.js';

/** Hands out offsets one after another, for laying bytes out or for reading them back. */
export class Cursor {
  /** Where the next piece starts, and so the size of all before it. */
  at: number;

  constructor(start = 0) {
    this.at = start;
  }

  /** Gives the offset of a piece of this size. The next one starts on a multiple of 8 from it. */
  take(size: number): number {
    const start = this.at;
    this.at += alignUp(size, 8);
    return start;
  }
}
