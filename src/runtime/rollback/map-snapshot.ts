/** Copies a whole map, to put it back as it was before a run. */
import { Errno } from '../../kernel/errno.js';
import { NO_KEY } from '../../kernel/map-access.js';
import type { Entries, MapAccess } from '../../kernel/map-access.js';
import { mapTypeName } from '../../kernel/map-types.js';
import { concat, sameBytes, toHex } from '../../support/bytes.js';
import { listOf } from '../../support/names.js';
import { clearEntries } from '../maps/batch.js';
import { mapKindOf } from '../maps/kinds.js';
import type { MapKind } from '../maps/kinds.js';
import { cannotUndo } from '../maps/errors.js';
import type { MapStore } from '../maps/open-maps.js';
import type { Journal, Scope } from './journal.js';

/** It may be called any number of times. It throws if it cannot do its job. */
export type Undo = () => void;

export interface RollbackContext {
  readonly scope: Scope;
  readonly store: MapStore;
  readonly journal: Journal;
  /** Those of these helpers that really run, and may be given the map. */
  helpersGiven(map: MapAccess, helpers: RegExp): string[];
  /** A helper that may have put a timer, kptr, list or tree in the map's values. A write from user space frees those. */
  makerOfKernelObjects(map: MapAccess): string | undefined;
}

const WALKS = /^bpf_for_each_map_elem$/;

export const isLru = (map: MapAccess): boolean => mapTypeName(map.info.type).startsWith('lru');

function check(map: MapAccess, errno: number): void {
  if (errno !== 0 && errno !== Errno.ENOENT) throw map.failure('put back', errno);
}

function byKey(map: MapAccess, entries: Entries): Map<string, [key: Uint8Array, value: Uint8Array]> {
  const all = Array.from({ length: entries.count }, (_, index) => map.entryAt(entries, index));
  return new Map(all.map((entry) => [toHex(entry[0]), entry]));
}

const sameEntries = (a: Entries, b: Entries): boolean => sameBytes(a.keys, b.keys) && sameBytes(a.values, b.values);

/** Changes only the entries that differ, so an LRU map keeps what order it can. */
function putBack(map: MapAccess, saved: Entries, present: Entries, context: RollbackContext): void {
  const write = (key: Uint8Array, value: Uint8Array): void => {
    const maker = context.makerOfKernelObjects(map);
    if (maker)
      throw cannotUndo(`writing a value of ${map.name} would destroy what ${maker}() put there`, `Mock ${maker} too`);
    const errno = map.update(key, value);
    // Older kernels replace nothing in a full trie.
    check(map, errno === Errno.ENOSPC ? map.delete(key) || map.update(key, value) : errno);
  };
  if (sameBytes(saved.keys, present.keys)) {
    for (let index = 0; index < saved.count; index++) {
      const [key, value] = map.entryAt(saved, index);
      if (!sameBytes(value, map.entryAt(present, index)[1])) write(key, value);
    }
    return;
  }
  const [before, after] = [byKey(map, saved), byKey(map, present)];
  const added = [...after].filter(([id]) => !before.has(id));
  // A run that is made again must go the same way, where a search needs only the same entries.
  if (isLru(map) && context.scope === 'run' && added.length > 0 && [...before.keys()].some((id) => !after.has(id))) {
    throw cannotUndo(
      `map ${map.name} may have evicted an entry, and its order of use cannot be put back`,
      'Mock bpf_map_update_elem too',
    );
  }
  for (const [, [key]] of added) check(map, map.delete(key));
  for (const [id, [key, value]] of before)
    if (!after.has(id) || !sameBytes(value, after.get(id)![1])) write(key, value);
}

/** A written entry goes to the front of its bucket, so the last must be written first. */
function putInOrder(map: MapAccess, saved: Entries): void {
  if (sameBytes(saved.keys, map.entries().keys)) return;
  for (let index = saved.count - 1; index >= 0; index--) {
    const [key, value] = map.entryAt(saved, index);
    check(map, map.delete(key) || map.update(key, value));
  }
}

/** Empties the map first, so that all its room is free. Tells whether every entry stayed. */
function refill(map: MapAccess, saved: Entries): boolean {
  clearEntries(map, map.entries());
  check(map, map.updateMany(saved).errno);
  return map.entries().count === saved.count;
}

export function saveEntries(map: MapAccess, context: RollbackContext): Undo {
  const saved = map.entries();
  return () => {
    const present = map.entries();
    if (sameEntries(saved, present)) return;
    putBack(map, saved, present, context);
    if (isLru(map)) {
      // The kernel takes a free entry for each write, even of a key that is there, and evicts to get one.
      if (map.entries().count === saved.count || (context.scope === 'search' && refill(map, saved))) return;
      throw cannotUndo(`writing to map ${map.name} made it evict entries`, 'Give it more room with the option maps');
    }
    const walked = mapTypeName(map.info.type).endsWith('hash') && context.helpersGiven(map, WALKS).length > 0;
    if (walked && !context.makerOfKernelObjects(map)) putInOrder(map, saved);
  };
}

/** A queue or stack can be read only by emptying it. */
function saveList(map: MapAccess, oldestFirst: Uint8Array[]): Undo {
  const saved = { count: oldestFirst.length, keys: NO_KEY, values: concat(oldestFirst) };
  const undo = (): void => {
    map.drain();
    if (saved.count > 0) check(map, map.updateMany(saved).errno);
  };
  undo();
  return undo;
}

function refuse(map: MapAccess, context: RollbackContext): Undo {
  const { changedBy } = mapKindOf(map.info.type);
  const helpers = changedBy && context.helpersGiven(map, changedBy);
  return () => {
    if (helpers?.length === 0) return;
    throw cannotUndo(
      `map ${map.name} is of the type ${mapTypeName(map.info.type)}, which cannot be put back`,
      `Mock ${helpers ? listOf(helpers) : 'the functions that change it'} too`,
    );
  };
}

const SAVERS: Record<MapKind['undo'], (map: MapAccess, context: RollbackContext) => Undo | undefined> = {
  needless: () => undefined,
  'inner maps': () => undefined,
  entries: saveEntries,
  queue: (map) => saveList(map, map.drain()),
  stack: (map) => saveList(map, map.drain().reverse()),
  events: (map, { store }) => store.events(map).save(map),
  never: refuse,
};

/** Notes the content of these maps. */
export function saveMaps(maps: readonly MapAccess[], context: RollbackContext): Undo[] {
  return maps.flatMap((map) => SAVERS[mapKindOf(map.info.type).undo](map, context) ?? []);
}
