/** The readers' limits, and their errors for bytes that are no sound object. */
import { EbpftestError } from '../support/errors.js';

/** The largest inputs that the reader takes. Real programs stay far below them. */
export const LIMITS = {
  objectBytes: 256 * 2 ** 20,
  instructions: 1_500_000,
  /** Of symbols, of relocations and of BTF types. */
  records: 1_000_000,
  /** The sum of the sizes of an object's data sections, `.bss` included. */
  dataBytes: 2 ** 30,
  nameBytes: 4096,
  /** How deep types may contain one another. */
  typeDepth: 64,
  /** Fields of one type, those of its members included. */
  typeFields: 1_000_000,
};

export function damaged(what: string): EbpftestError {
  return new EbpftestError('ERR_OBJECT', `the object is damaged: ${what}. Build it again.`);
}

export function check(condition: unknown, what: string): asserts condition {
  if (!condition) throw damaged(what);
}

export function checkLimit(amount: number, limit: number, what: string): void {
  if (amount > limit) throw new EbpftestError('ERR_LIMIT', `the object is past the limit of ${limit} ${what}.`);
}
