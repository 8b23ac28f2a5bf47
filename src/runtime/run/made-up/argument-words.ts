/** Arguments and results, as the 64-bit words in which every tracer gets them. */
import { VOID, pointerTo, signed, unsigned } from '../../../object/ctype.js';
import type { CType } from '../../../object/ctype.js';
import { isBytes } from '../../../support/bytes.js';
import { acceptInteger } from '../../../values/accept.js';
import { isRecord } from '../../../values/value.js';
import { contentOf, pointeeFor } from './memory.js';
import { linked } from './piece.js';

const [SIGNED, UNSIGNED] = [signed(8), unsigned(8)];
const ANY_POINTER = pointerTo(VOID);
const HALF = 2 ** 32;

/** How many words an argument takes. */
export const wordsIn = (type: CType | undefined): number => Math.max(1, Math.ceil((type?.size ?? 8) / 8));

/**
 * The kernel does not extend the sign of an `int` to the whole word, so a program that takes one for a `long` never
 * sees it negative. Any instruction that writes the lower half clears the upper.
 */
function asPassed(value: unknown, type: CType | undefined): unknown {
  if (type?.kind !== 'integer' || type.size > 4 || type.bigEndian) return value;
  const number = typeof value === 'bigint' ? Number(value) : value;
  return typeof number === 'number' && number < 0 && number === (number | 0) ? number >>> 0 : value;
}

/** `index` is that of an argument, or missing for the result. `type` is known where the kernel's BTF tells. */
export function putWord(view: DataView, at: number, input: unknown, index?: number, type?: CType): void {
  const value = asPassed(input, type);
  if (Number.isSafeInteger(value) && type?.kind !== 'struct' && !(type?.kind === 'integer' && type.bigEndian)) {
    view.setUint32(at, (value as number) >>> 0, true);
    view.setInt32(at + 4, Math.floor((value as number) / HALF), true);
    return;
  }
  if (value === undefined) return;
  const path = index === undefined ? 'ret' : `args[${index}]`;
  const isData = typeof value === 'string' || isRecord(value) || isBytes(value) || type?.kind === 'struct';
  if (type && type.kind !== 'pointer' && (isData || (type.kind === 'integer' && type.bigEndian))) {
    const bytes = linked(contentOf(type, value, path, {}));
    new Uint8Array(view.buffer, view.byteOffset + at).set(bytes);
    return;
  }
  const given = pointeeFor(type?.kind === 'pointer' ? type : ANY_POINTER, value, path, {}) ?? value;
  const number = given === null ? 0 : typeof given === 'boolean' ? Number(given) : given;
  const negative = (typeof number === 'bigint' || typeof number === 'number') && number < 0;
  view.setBigUint64(at, BigInt.asUintN(64, acceptInteger(negative ? SIGNED : UNSIGNED, number, path)), true);
}
