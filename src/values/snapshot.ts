/** Copies of a test's values, which later changes do not reach. */
import { copyOf, isBytes } from '../support/bytes.js';
import { copyTextBytes } from './text-bytes.js';
import { isMatcher, isRecord } from './value.js';

/** A deep copy of plain data, so that a test may reuse its objects. Matchers, maps and the like stay themselves. */
export function snapshotOf<T>(value: T, depth = 0): T {
  if (typeof value !== 'object' || value === null || depth > 64) return value;
  if (isBytes(value)) return copyOf(value) as T;
  if (Array.isArray(value))
    return copyTextBytes(
      value,
      value.map((item) => snapshotOf(item, depth + 1)),
    ) as T;
  const plain =
    isRecord(value) && !isMatcher(value) && !Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype);
  if (!plain) return value;
  const fields = Object.entries(value).map(([name, field]) => [name, snapshotOf(field, depth + 1)]);
  return copyTextBytes(value, Object.fromEntries(fields)) as T;
}
