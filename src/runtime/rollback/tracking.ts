/** Chooses which maps are undone by the journal. The others are copied whole. */
import type { MapAccess } from '../../kernel/map-access.js';
import { mapTypeName } from '../../kernel/map-types.js';
import { MAX_JOURNAL_KEY, MAX_JOURNAL_VALUE } from '../../rewrite/journal.js';
import type { JournalOptions } from '../../rewrite/journal.js';
import { mapKindOf } from '../maps/kinds.js';
import { lruCapacity } from './changes.js';
import type { TrackedMap } from './changes.js';
import { isLru, saveEntries } from './map-snapshot.js';
import type { RollbackContext } from './map-snapshot.js';

/** A map, with the name by which the object reaches it: its own, or that of the map of maps that holds it. */
export type ReachedMap = readonly [name: string, map: MapAccess];

/** Up to this size, a copy costs less than loading the programs again, and keeps the order of a hash map too. */
const SMALL_FOR_A_RUN = 256;
/** A search undoes far more often. */
const SMALL_FOR_A_SEARCH = 16;
/** The most keys that a search is expected to add between two undos. */
const ROOM_FOR_A_SEARCH = 4096;

/** These reach a value without a call that the journal sees. */
const BYPASSES = /^bpf_(for_each_map_elem|map_lookup_percpu_elem)$/;
const DELETES = /^bpf_map_delete_elem$/;

function canBeNoted(map: MapAccess, context: RollbackContext): boolean {
  const { type, keySize, valueSize, maxEntries } = map.info;
  const { undo, keys } = mapKindOf(type);
  if (undo !== 'entries' || keySize > MAX_JOURNAL_KEY || valueSize > MAX_JOURNAL_VALUE) return false;
  // The fuzzer also learns from the keys that a program fails to find, so it has every map with sparse keys noted.
  const wanted =
    context.scope === 'search'
      ? keys !== 'index' || maxEntries > SMALL_FOR_A_SEARCH
      : keys !== 'prefix' && maxEntries > SMALL_FOR_A_RUN;
  return wanted && !context.makerOfKernelObjects(map) && context.helpersGiven(map, BYPASSES).length === 0;
}

/** Gives `undefined` where the map has to be copied after all. */
function trackedAs(map: MapAccess, context: RollbackContext): TrackedMap | undefined {
  const isSearch = context.scope === 'search';
  const whole = (): TrackedMap | undefined => (isSearch ? { map, restoreWhole: saveEntries(map, context) } : undefined);
  // A trie's lookup does not tell which entry it found, and a record has only one CPU's value of a deleted key.
  if (mapKindOf(map.info.type).keys === 'prefix') return whole();
  if (/percpu_hash/.test(mapTypeName(map.info.type)) && context.helpersGiven(map, DELETES).length > 0) return whole();
  if (!isLru(map)) return { map };
  // The journal does not see an eviction, so the map must stay far from full.
  const capacity = lruCapacity(map);
  const limit = capacity - Math.max(capacity / 2, isSearch ? ROOM_FOR_A_SEARCH : 0);
  const count = limit > 0 ? context.journal.estimateCount(map, limit) : Infinity;
  return count <= limit ? { map, room: capacity - count } : whole();
}

/** Those of the maps that the programs note from now on. It loads them again where they do not do so yet. */
export function track(
  maps: readonly ReachedMap[],
  context: RollbackContext,
  reload: (options: JournalOptions) => boolean,
): TrackedMap[] {
  const noted = maps.filter(([name, map]) => map !== context.store.madeUpStorageOf(name) && canBeNoted(map, context));
  if (noted.length === 0) return [];
  const largestValue = Math.max(...noted.map(([, map]) => map.info.valueSize));
  const names = noted.map(([name]) => name);
  if (!context.journal.enable(names, largestValue, reload)) return [];
  return [...new Set(noted.map(([, map]) => map))].flatMap((map) => trackedAs(map, context) ?? []);
}
