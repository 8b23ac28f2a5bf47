/** What each kind of map offers. */
import { Errno } from '../kernel/errno.js';
import type { Entries, MapAccess } from '../kernel/map-access.js';
import { mapTypeName } from '../kernel/map-types.js';
import { sameBytes, toHex } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';

export interface MapKind {
  /** `index`: every key below the size exists. `slot`: the same, but an entry may be empty. `none`: it has no keys. */
  readonly keys: 'any' | 'index' | 'slot' | 'none';
  readonly holdsPrograms?: boolean;
  /** Notes its content. The result puts that back, or throws. */
  checkpoint(map: MapAccess): () => void;
}

export function cannotUndo(reason: string, toMock: string): EbpftestError {
  return new EbpftestError(
    `The program must be run again to get an answer from the test, and the first run cannot be undone: ${reason}. ` +
      `Mock ${toMock} too, or give answers in advance with mockReturnValue().`,
  );
}

export function entryAt(
  map: MapAccess,
  { keys, values }: Entries,
  index: number,
): [key: Uint8Array, value: Uint8Array] {
  const { keySize } = map.info;
  return [
    keys.subarray(index * keySize, (index + 1) * keySize),
    values.subarray(index * map.valueSize, (index + 1) * map.valueSize),
  ];
}

function byKey(map: MapAccess, entries: Entries): Map<string, [key: Uint8Array, value: Uint8Array]> {
  const all = Array.from({ length: entries.count }, (_, index) => entryAt(map, entries, index));
  return new Map(all.map((entry) => [toHex(entry[0]), entry]));
}

/** Changes only the entries that differ, so an LRU map keeps what order it can. */
function entriesCheckpoint(map: MapAccess): () => void {
  const saved = map.entries();
  const done = (errno: number): void => {
    if (errno !== 0 && errno !== Errno.ENOENT) throw map.failure('put back', errno);
  };
  return () => {
    const present = map.entries();
    if (sameBytes(saved.keys, present.keys)) {
      if (sameBytes(saved.values, present.values)) return;
      for (let index = 0; index < saved.count; index++) {
        const [key, value] = entryAt(map, saved, index);
        if (!sameBytes(value, entryAt(map, present, index)[1])) done(map.update(key, value));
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
    for (const [, [key]] of added) done(map.delete(key));
    for (const [id, [key, value]] of before)
      if (!after.has(id) || !sameBytes(value, after.get(id)![1])) done(map.update(key, value));
  };
}

const unchanging = (): (() => void) => () => {};

const HASH: MapKind = { keys: 'any', checkpoint: entriesCheckpoint };
export const ARRAY: MapKind = { keys: 'index', checkpoint: entriesCheckpoint };

const OTHER: MapKind = {
  keys: 'none',
  checkpoint: (map) => () => {
    throw cannotUndo(
      `map ${map.name} is a ${mapTypeName(map.info.type)}, which cannot be put back`,
      'the helpers that change it',
    );
  },
};

const KINDS: Record<string, MapKind> = {
  hash: HASH,
  percpu_hash: HASH,
  lru_hash: HASH,
  lru_percpu_hash: HASH,
  lpm_trie: HASH,
  array: ARRAY,
  percpu_array: ARRAY,
  prog_array: { keys: 'slot', holdsPrograms: true, checkpoint: unchanging },
};

export const kindOf = (type: number): MapKind => KINDS[mapTypeName(type)] ?? OTHER;
