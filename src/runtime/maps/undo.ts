/** Putting a map back as it was before a run. */
import { Errno } from '../../kernel/errno.js';
import { NO_KEY } from '../../kernel/map-access.js';
import type { Entries, MapAccess } from '../../kernel/map-access.js';
import { mapTypeName } from '../../kernel/map-types.js';
import { sameBytes, toHex } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
import { kindOf } from './kinds.js';
import type { MapKind } from './kinds.js';
import type { MapStore } from './store.js';

/** It may be called any number of times. It throws if it cannot do its job. */
export type Undo = () => void;

export interface Surroundings {
  readonly store: MapStore;
  /** Those of these helpers that really run, and may be given the map. */
  helpersGiven(map: MapAccess, helpers: RegExp): string[];
}

export function cannotUndo(reason: string, toMock: string): EbpftestError {
  return new EbpftestError(
    `The program must be run again to get an answer from the test, and the first run cannot be undone: ${reason}. ` +
      `Mock ${toMock} too, or give answers in advance with mockReturnValue().`,
  );
}

function check(map: MapAccess, errno: number): void {
  if (errno !== 0 && errno !== Errno.ENOENT) throw map.failure('put back', errno);
}

function byKey(map: MapAccess, entries: Entries): Map<string, [key: Uint8Array, value: Uint8Array]> {
  const all = Array.from({ length: entries.count }, (_, index) => map.entryAt(entries, index));
  return new Map(all.map((entry) => [toHex(entry[0]), entry]));
}

/** Changes only the entries that differ, so an LRU map keeps what order it can. */
export function saveEntries(map: MapAccess): Undo {
  const saved = map.entries();
  const write = (key: Uint8Array, value: Uint8Array): void => {
    const errno = map.update(key, value);
    // Older kernels replace nothing in a full trie.
    check(map, errno === Errno.ENOSPC ? map.delete(key) || map.update(key, value) : errno);
  };
  return () => {
    const present = map.entries();
    if (sameBytes(saved.keys, present.keys)) {
      if (sameBytes(saved.values, present.values)) return;
      for (let index = 0; index < saved.count; index++) {
        const [key, value] = map.entryAt(saved, index);
        if (!sameBytes(value, map.entryAt(present, index)[1])) write(key, value);
      }
      return;
    }
    const [before, after] = [byKey(map, saved), byKey(map, present)];
    const added = [...after].filter(([id]) => !before.has(id));
    if (
      mapTypeName(map.info.type).startsWith('lru') &&
      added.length > 0 &&
      [...before.keys()].some((id) => !after.has(id))
    ) {
      throw cannotUndo(
        `map ${map.name} may have evicted an entry, and its order of use cannot be put back`,
        'bpf_map_update_elem',
      );
    }
    for (const [, [key]] of added) check(map, map.delete(key));
    for (const [id, [key, value]] of before)
      if (!after.has(id) || !sameBytes(value, after.get(id)![1])) write(key, value);
  };
}

export function popAll(map: MapAccess): Uint8Array[] {
  const values: Uint8Array[] = [];
  for (let value = map.pop(); value; value = map.pop()) values.push(value);
  return values;
}

/** A queue or stack can be read only by emptying it. */
function saveList(map: MapAccess, oldestFirst: Uint8Array[]): Undo {
  const undo = (): void => {
    popAll(map);
    for (const value of oldestFirst) check(map, map.update(NO_KEY, value));
  };
  undo();
  return undo;
}

function refuse(map: MapAccess, around: Surroundings): Undo {
  const { changedBy } = kindOf(map.info.type);
  const helpers = changedBy && around.helpersGiven(map, changedBy);
  return () => {
    if (helpers?.length === 0) return;
    throw cannotUndo(
      `map ${map.name} is of the type ${mapTypeName(map.info.type)}, which cannot be put back`,
      helpers ? listOf(helpers) : 'the functions that change it',
    );
  };
}

const SAVERS: Record<MapKind['undo'], (map: MapAccess, around: Surroundings) => Undo | undefined> = {
  needless: () => undefined,
  'inner maps': () => undefined,
  entries: saveEntries,
  queue: (map) => saveList(map, popAll(map)),
  stack: (map) => saveList(map, popAll(map).reverse()),
  events: (map, { store }) => store.events(map).save(),
  never: refuse,
};

/** Notes the content of these maps, and of the maps that they hold. */
export function saveMaps(maps: readonly MapAccess[], around: Surroundings): Undo[] {
  const inner = maps.filter(({ info }) => kindOf(info.type).undo === 'inner maps').flatMap(around.store.innerMapsOf);
  return [...new Set([...maps, ...inner])].flatMap((map) => SAVERS[kindOf(map.info.type).undo](map, around) ?? []);
}
