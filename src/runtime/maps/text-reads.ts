/**
 * A key or value that is a `char[N]` reads as a string, which has lost the bytes after its NUL. This remembers them for
 * one map, so that such a string is never taken for other bytes than it was read from.
 */
import type { MapAccess } from '../../kernel/map-access.js';
import { sameBytes, toHex } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { formatValue } from '../../values/format.js';
import { hasBytesAfterNul, withBytesAfterNul } from '../../values/text-bytes.js';

const upToNul = (bytes: Uint8Array): Uint8Array => {
  const end = bytes.indexOf(0);
  return end < 0 ? bytes : bytes.slice().fill(0, end);
};

export class TextReads {
  /** By the hex of their keys. */
  readonly #values = new Map<string, Uint8Array>();
  /** The keys of the last listing that their strings do not find, by the hex of what those strings are written as. */
  #keys = new Map<string, Uint8Array>();

  noteValue(key: Uint8Array, value: Uint8Array): void {
    if (hasBytesAfterNul(value)) this.#values.set(toHex(key), value);
    else if (this.#values.size > 0) this.#values.delete(toHex(key));
  }

  /** What to write for `value`: the bytes that it was read from, if it was read from this key. */
  takeValue(key: Uint8Array, value: unknown): unknown {
    if (this.#values.size === 0) return value;
    const read = this.#values.get(toHex(key));
    this.#values.delete(toHex(key));
    return withBytesAfterNul(value, read);
  }

  noteKeys(keys: readonly Uint8Array[]): void {
    this.#keys = new Map(keys.filter(hasBytesAfterNul).map((key) => [toHex(upToNul(key)), key]));
    if (this.#keys.size === 0) return;
    for (const key of keys) if (sameBytes(key, upToNul(key))) this.#keys.delete(toHex(key));
  }

  /** Throws for a string that may mean a listed key, and would not find it. `bytes` is what `key` is written as. */
  checkKey(map: MapAccess, key: unknown, bytes: Uint8Array): void {
    if (this.#keys.size === 0 || typeof key !== 'string' || key.includes('\0')) return;
    const listed = this.#keys.get(toHex(bytes));
    if (!listed || !map.lookup(listed)) return;
    throw new EbpftestError(
      'ERR_VALUE',
      `Map ${map.name} has a key that reads as ${formatValue(key)}, but has more bytes after its NUL: ${formatValue(listed)}. ` +
        `For that key, give bytesOf(keys, index) or bytesOf(entry, 0). For the string with only zeros after it, end it with '\\0'.`,
    );
  }
}
