/** Operations on many entries of a map at once. */
import { Errno } from '../../kernel/errno.js';
import type { Entries, MapAccess } from '../../kernel/map-access.js';
import { EbpftestError } from '../../support/errors.js';
import { formatValue } from '../../values/format.js';
import { memberToWrite } from '../../values/text-bytes.js';
import type { Codec } from './codecs.js';
import { mapKindOf } from './kinds.js';

type Pair = readonly [key: unknown, value: unknown];

/** Packs what `setMany` was given, for the kernel's batch call. */
export function encodeEntries(
  map: MapAccess,
  entries: Iterable<Pair>,
  keyCodec: Codec<unknown>,
  valueCodec: Codec<unknown>,
): { pairs: readonly Pair[]; encoded: Entries } {
  const { name, valueSize } = map;
  const { keySize } = map.info;
  if (typeof entries !== 'object' || !entries?.[Symbol.iterator])
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `${name}.setMany() takes [key, value] pairs, or a Map, not ${formatValue(entries)}.`,
    );
  const pairs: readonly Pair[] = Array.isArray(entries) ? entries : [...entries];
  const count = pairs.length;
  const [keys, values] = [new Uint8Array(count * keySize), new Uint8Array(count * valueSize)];
  let index = 0;
  try {
    for (; index < count; index++) {
      const pair = pairs[index]!;
      if (!Array.isArray(pair) || pair.length !== 2)
        throw new EbpftestError('ERR_ARGUMENT', `${formatValue(pair)} is not a [key, value] pair.`);
      keyCodec.write(keys, index * keySize, memberToWrite(pair, 0, keySize), 'key');
      valueCodec.write(values, index * valueSize, memberToWrite(pair, 1, valueSize), 'value');
    }
  } catch (error) {
    if (!(error instanceof EbpftestError)) throw error;
    throw new EbpftestError(
      'ERR_VALUE',
      `Nothing was written to map ${name}, because entry ${index} is bad. ${error.message}`,
      { cause: error },
    );
  }
  return { pairs, encoded: { count, keys, values } };
}

/** Deletes these entries, or in an array sets them to zero. */
export function clearEntries(map: MapAccess, entries: Entries): void {
  const isArray = mapKindOf(map.info.type).keys === 'index';
  const zero = new Uint8Array(map.valueSize);
  for (let index = 0; index < entries.count; index++) {
    const [key, value] = map.entryAt(entries, index);
    const errno = !isArray ? map.delete(key) : value.some(Boolean) ? map.update(key, zero) : 0;
    if (errno !== 0 && errno !== Errno.ENOENT) throw map.failure('clear', errno);
  }
}
