/** Generated code for the values that bulk writes mostly hold: unsigned numbers, and plain objects of them. */
import type { CType, IntegerType, StructType } from '../object/ctype.js';
import { getOrCreate } from '../support/memo.js';

/** Writes over zeros, as `encodeInto` would. It gives `false` for a value that only `encodeInto` can write. */
export type QuickEncoder = (bytes: Uint8Array, at: number, value: unknown) => boolean;

const GIVE_UP = 'return false;';

function integerCode({ size, signed, bigEndian }: IntegerType, value: string, offset: number): string {
  const most = Math.min(2 ** (size * 8 - Number(signed)) - 1, Number.MAX_SAFE_INTEGER);
  const stores = Array.from({ length: size }, (_, i) => {
    const half = i < 4 ? 'n' : '(n / 0x100000000)';
    return `bytes[at + ${offset + (bigEndian ? size - 1 - i : i)}] = ${half} >>> ${(i % 4) * 8};`;
  });
  return `n = typeof ${value} === 'bigint' ? Number(${value}) : ${value};
    if (!Number.isInteger(n) || n < 0 || n > ${most}) ${GIVE_UP}
    ${stores.join(' ')}`;
}

/** The count of keys shows whether one of them is not a member. */
function structCode({ members }: StructType, value: string, offset: number): string {
  const [field, count] = [`${value}_field`, `${value}_count`];
  const fields = members.map(
    ({ name, type, offset: own, bits }) =>
      `${field} = ${value}[${JSON.stringify(name)}];
      if (${field} !== undefined) { ${count}++; ${bits ? GIVE_UP : codeFor(type, field, offset + own)} }`,
  );
  return `if (${value}?.constructor !== Object) ${GIVE_UP}
    let ${field}, ${count} = 0;
    ${fields.join('\n')}
    for (const key in ${value}) ${count}--;
    if (${count} !== 0) ${GIVE_UP}`;
}

function codeFor(type: CType, value: string, offset: number): string {
  if (type.kind === 'integer' && !type.bool && type.size <= 8) return integerCode(type, value, offset);
  return type.kind === 'struct' && !type.overlapping ? structCode(type, value, offset) : GIVE_UP;
}

const encoders = new WeakMap<CType, QuickEncoder>();

export function quickEncoderOf(type: CType): QuickEncoder {
  const body = (): string => `let n; ${codeFor(type, 'value', 0)} return true;`;
  return getOrCreate(encoders, type, () => new Function('bytes', 'at', 'value', body()) as QuickEncoder);
}
