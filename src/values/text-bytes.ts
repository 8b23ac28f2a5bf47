/**
 * A `char[N]` reads as a string, which ends at the first NUL, but programs keep binary data in such arrays too. So each
 * struct or array that was read remembers all the bytes of its strings, and writing it back loses none of them.
 */
import { copyOf, isBytes } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { suggestion } from '../support/names.js';
import { formatValue } from './format.js';
import { decodeText, encodeText } from './text.js';

/** By the name of the field, or the index of the element. */
type TextBytes = ReadonlyMap<string, Uint8Array>;

const remembered = new WeakMap<object, TextBytes>();

/** Notes the bytes behind the strings of a struct or array that was just read. */
export function rememberTextBytes<T extends object>(holder: T, bytes: TextBytes): T {
  remembered.set(holder, bytes);
  return holder;
}

/** For a copy of a struct or array that was read. It does not go into members. */
export function copyTextBytes<T extends object>(from: object, to: T): T {
  const bytes = remembered.get(from);
  return bytes ? rememberTextBytes(to, bytes) : to;
}

export function hasBytesAfterNul(bytes: Uint8Array): boolean {
  const end = bytes.indexOf(0);
  return end >= 0 && bytes.subarray(end).some(Boolean);
}

/** `bytes` if they read as the string `value` and hold more than it, and otherwise `value`. */
export function withBytesAfterNul(value: unknown, bytes: Uint8Array | undefined): unknown {
  if (typeof value !== 'string' || !bytes) return value;
  return hasBytesAfterNul(bytes) && decodeText(bytes) === value ? bytes : value;
}

/** What to write for a member of `size` bytes: its value, or the bytes behind it if it is a string that is as it was read. */
export function memberToWrite(holder: object, name: string | number, size: number): unknown {
  const value = (holder as Record<string, unknown>)[name];
  if (typeof value !== 'string') return value;
  const bytes = remembered.get(holder)?.get(String(name));
  return bytes?.length === size ? withBytesAfterNul(value, bytes) : value;
}

/**
 * All the bytes of a `char[N]` field, also those after a NUL, where its string ends. `struct` must be an object that
 * ebpftest gave you, and not a copy of one. For an array of strings, give the array and an index.
 *
 * @example
 * const [event] = maps.events.read('event');
 * expect(bytesOf(event, 'payload')).toEqual(Uint8Array.of(1, 0, 2, 0));
 */
export function bytesOf<T extends object>(
  struct: T | null | undefined,
  field: keyof T & (string | number),
): Uint8Array {
  const refuse = (code: 'ERR_ARGUMENT' | 'ERR_NAME', cause: string): never => {
    throw new EbpftestError(code, `Cannot give the bytes of ${formatValue(field)}: ${cause}`);
  };
  if (typeof struct !== 'object' || !struct)
    return refuse(
      'ERR_ARGUMENT',
      `${formatValue(struct)} is not a struct. For a whole value, use its map's or variable's bytes().`,
    );
  if (!Object.hasOwn(struct, field))
    return refuse('ERR_NAME', `there is no such field. ${suggestion(String(field), Object.keys(struct))}`);
  const value: unknown = struct[field];
  if (isBytes(value)) return copyOf(value);
  if (typeof value !== 'string') return refuse('ERR_ARGUMENT', `it is ${formatValue(value)}, not an array of char.`);
  const bytes =
    remembered.get(struct)?.get(String(field)) ??
    refuse('ERR_ARGUMENT', 'this object was not read from a program. Pass the one that was, and not a copy.');
  if (decodeText(bytes) === value) return copyOf(bytes);
  // The test has assigned another string since.
  const text = encodeText(value);
  const padded = new Uint8Array(Math.max(bytes.length, text.length));
  padded.set(text);
  return padded;
}
