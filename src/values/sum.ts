/** Adds up the values of a per-CPU map's CPUs. */
import { isBytes } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import type { Value } from './value.js';

/** Adds two values of one type field by field, without wrapping around. A flag is set if either is. */
export function add(a: Value, b: Value, path: string): Value {
  if (typeof a === 'number') return a + (b as number);
  if (typeof a === 'bigint') return a + (b as bigint);
  if (typeof a === 'boolean') return a || b;
  if (typeof a === 'string' || a === null) {
    if (a && b && a !== b)
      throw new EbpftestError('ERR_VALUE', `Cannot add up ${path}: it is text, and differs between CPUs. Use get().`);
    return a || b;
  }
  if (isBytes(a)) {
    if (a.some((byte, i) => byte + (b as Uint8Array)[i]! > 255))
      throw new EbpftestError('ERR_VALUE', `Cannot add up ${path}: a byte would overflow. Use get().`);
    return a.map((byte, i) => byte + (b as Uint8Array)[i]!);
  }
  if (Array.isArray(a)) return a.map((item, i) => add(item, (b as Value[])[i]!, `${path}[${i}]`));
  return Object.fromEntries(
    Object.entries(a).map(([name, field]) => [name, add(field, (b as typeof a)[name]!, `${path}.${name}`)]),
  );
}
