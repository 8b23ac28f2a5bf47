/** The entries that runs have touched since some moment, as they were at that moment. */
import { Errno } from '../../kernel/errno.js';
import { possibleCpus } from '../../kernel/map-access.js';
import type { MapAccess } from '../../kernel/map-access.js';
import { JournalFlag, JournalRecord } from '../../rewrite/journal.js';
import { copyOf, sameBytes } from '../../support/bytes.js';
import { cannotUndo } from '../maps/errors.js';

/** A map whose entries the programs note. */
export interface TrackedMap {
  readonly map: MapAccess;
  /** For an LRU map: how many keys can be added before it may evict one. */
  readonly room?: number;
  /** For a map that cannot be put back key by key. It is called only if an entry has changed. */
  readonly restoreWhole?: () => void;
}

interface Entry {
  readonly key: Uint8Array;
  readonly existed: boolean;
  /** By CPU, or at 0 where all CPUs share it. Those of CPUs that have not touched it are missing. */
  readonly values: (Uint8Array | undefined)[];
}

interface Touched extends TrackedMap {
  /** By the key's bytes, as Latin-1 text. */
  readonly entries: Map<string, Entry>;
  /** It has had an update or a deletion. */
  written: boolean;
}

/** Each CPU takes free entries of an LRU map 128 at a time, and the kernel evicts when it cannot fill such a batch. */
export function lruCapacity({ info: { maxEntries, flags } }: MapAccess): number {
  const NO_COMMON_LRU = 2;
  return flags & NO_COMMON_LRU ? maxEntries / possibleCpus() - 128 : maxEntries - 128 * (possibleCpus() + 1);
}

/** The bytes that the entry should have, if it exists and has others now. */
function valueToRestore(map: MapAccess, { key, values }: Entry): Uint8Array | undefined {
  const present = map.lookup(key);
  const wanted = present ? copyOf(present) : new Uint8Array(map.valueSize);
  values.forEach((value, cpu) => wanted.set(value!, cpu * map.stride));
  return present && sameBytes(present, wanted) ? undefined : wanted;
}

function restore({ map, room = Infinity, restoreWhole, entries, written }: Touched): void {
  const all = [...entries.values()];
  if (restoreWhole) {
    if (written || all.some((entry) => valueToRestore(map, entry))) restoreWhole();
    return;
  }
  const check = (errno: number): void => {
    if (errno !== 0 && errno !== Errno.ENOENT) throw map.failure('put back', errno);
  };
  const added = all.filter(({ existed }) => !existed);
  if (added.length > room)
    throw cannotUndo(`map ${map.name} may have evicted an entry`, 'Give it more room with the option maps');
  // These go first, so that a full map has room for what was deleted. An array has no key past its end to delete.
  for (const { key } of added) if (map.lookup(key)) check(map.delete(key));
  for (const entry of all) {
    const value = entry.existed && valueToRestore(map, entry);
    if (value) check(map.update(entry.key, value));
  }
}

export class Changes {
  /** Records were lost, so it no longer knows all that was touched. */
  overflowed = false;
  readonly #maps: Map<number, Touched>;

  constructor(tracked: readonly TrackedMap[]) {
    this.#maps = new Map(tracked.map((one) => [one.map.info.id, { ...one, entries: new Map(), written: false }]));
  }

  /** The tracked map with this id in the kernel. */
  mapWithId(id: number): MapAccess | undefined {
    return this.#maps.get(id)?.map;
  }

  /** Takes in one record of the journal. The first for each key and CPU has the value that counts. */
  noteRecord(records: Buffer, at: number, keySize: number, valueSize: number): void {
    const flags = records[at + JournalRecord.FLAGS]!;
    // A lookup that found nothing can have changed nothing.
    const touched = flags !== 0 && this.#maps.get(records.readUInt32LE(at + JournalRecord.MAP_ID));
    if (!touched) return;
    const [start, end] = [at + JournalRecord.KEY, at + JournalRecord.KEY + keySize];
    const text = records.toString('latin1', start, end);
    let entry = touched.entries.get(text);
    if (!entry) {
      entry = { key: copyOf(records, start, end), existed: (flags & JournalFlag.FOUND) !== 0, values: [] };
      touched.entries.set(text, entry);
    }
    if (flags & JournalFlag.WRITE) touched.written = true;
    if (!entry.existed || valueSize === 0) return;
    const cpu = touched.map.copies > 1 ? records.readUInt32LE(at + JournalRecord.CPU) : 0;
    entry.values[cpu] ??= copyOf(records, end, end + valueSize);
  }

  /** Takes in an entry that the test is about to write. */
  noteWrite(map: MapAccess, key: Uint8Array): void {
    const touched = this.#maps.get(map.info.id);
    if (!touched) return;
    touched.written = true;
    const text = Buffer.from(key).toString('latin1');
    const present = map.lookup(key);
    const entry = touched.entries.get(text) ?? { key: copyOf(key), existed: present !== undefined, values: [] };
    touched.entries.set(text, entry);
    for (let cpu = 0; present && cpu < map.copies; cpu++)
      entry.values[cpu] ??= present.subarray(cpu * map.stride, (cpu + 1) * map.stride);
  }

  /** Puts every touched entry back, and starts afresh. */
  undo(): void {
    if (this.overflowed)
      throw cannotUndo(
        'it used more map entries than fit in 8 MiB',
        'Make its large maps smaller with the option maps',
      );
    for (const touched of this.#maps.values()) {
      if (touched.entries.size === 0) continue;
      restore(touched);
      touched.entries.clear();
      touched.written = false;
    }
  }
}
