/** The keys that a collection's maps hold when a search begins. A packet that has one of them is rarely found by chance. */
import type { MapAccess } from '../../kernel/map-access.js';
import { copyOf } from '../../support/bytes.js';
import { mapKindOf } from '../maps/kinds.js';
import { isHugeArray } from '../rollback/journal.js';
import type { Journal } from '../rollback/journal.js';

const MAX_KEYS = 1024;

/** An array's keys are those whose values are not zero. They are sorted, since each hash map has an order of its own. */
export function storedKeysOf(map: MapAccess, journal: Journal): Uint8Array[] {
  const { undo, keys: kind } = mapKindOf(map.info.type);
  if (undo !== 'entries') return [];
  if (isHugeArray(map)) return journal.indicesSetIn(map).filter((key) => map.lookup(key)?.some(Boolean));
  const entries = map.entries();
  const zero = Buffer.alloc(map.valueSize);
  const keys: Uint8Array[] = [];
  for (let index = 0; index < entries.count; index++) {
    const start = index * zero.length;
    if (kind !== 'index' || zero.compare(entries.values, start, start + zero.length) !== 0)
      keys.push(map.entryAt(entries, index)[0]);
  }
  keys.sort(Buffer.compare);
  const step = Math.ceil(keys.length / MAX_KEYS);
  return keys.filter((_, index) => index % step === 0).map((key) => copyOf(key));
}
