/** One collection's journal: which maps its programs note their use of, and who is waiting to undo that. */
import { int32 } from '../../kernel/map-access.js';
import type { Entries, MapAccess } from '../../kernel/map-access.js';
import { JournalFlag, JournalRecord } from '../../rewrite/journal.js';
import type { JournalOptions } from '../../rewrite/journal.js';
import { copyOf, viewOf } from '../../support/bytes.js';
import { getOrCreate } from '../../support/memo.js';
import { mapKindOf } from '../maps/kinds.js';
import { Changes } from './changes.js';
import type { TrackedMap } from './changes.js';
import { JournalMemory, mapFields } from './journal-memory.js';
import type { RecordVisitor } from './journal-memory.js';

/** What is to be undone: one run for a mock's answer, or the many runs of a fuzzer. A run may lie within a search. */
export type Scope = 'run' | 'search';

export interface UsedKey {
  readonly map: MapAccess;
  readonly key: Uint8Array;
  /** It was updated or deleted, and not looked up. */
  readonly isWrite: boolean;
}

/** The fuzzer reads no larger array whole, so the first indices that the test sets in one are kept for it. */
const MAX_ARRAY = 1 << 17;
const MAX_INDICES = 1024;

export const isHugeArray = ({ info }: MapAccess): boolean =>
  info.maxEntries > MAX_ARRAY && mapKindOf(info.type).keys === 'index';

export class Journal {
  #memory: JournalMemory | undefined;
  /** The options of the programs that are loaded now. */
  #options: JournalOptions | undefined;
  #refused = false;
  #run: Changes | undefined;
  /** One for each program that a search runs, each with maps of its own. */
  #searches: Changes[] = [];
  /** How many entries a map had when it was last counted, and how many writes there had been by then. */
  readonly #counts = new Map<MapAccess, { count: number; writes: number }>();
  #writesByTest = 0;
  readonly #indices = new Map<MapAccess, Set<number>>();

  /**
   * Has the programs note their use of these maps from now on, and tells whether they do. `reload` loads them again
   * with the pass, and tells whether the verifier took that.
   */
  enable(names: readonly string[], largestValue: number, reload: (options: JournalOptions) => boolean): boolean {
    const old = this.#options;
    if (old && largestValue <= old.largestValue && names.every((name) => old.maps.includes(name))) return true;
    const fields = this.#refused ? undefined : mapFields();
    if (!fields) return false;
    const options = {
      fd: (this.#memory ??= new JournalMemory()).fd,
      maps: [...new Set([...(old?.maps ?? []), ...names])].sort(),
      largestValue: Math.max(largestValue, old?.largestValue ?? 0),
      fields,
    };
    this.#refused = !reload(options);
    if (!this.#refused) this.#options = options;
    return !this.#refused;
  }

  /** Starts to collect changes, in place of those of the last run. The result undoes them, as often as it is called. */
  open(scope: Scope, tracked: readonly TrackedMap[]): () => void {
    this.#run = undefined;
    if (this.#searches.length > 0) this.drain();
    else this.#memory!.clear();
    const changes = new Changes(tracked);
    if (scope === 'run') this.#run = changes;
    else this.#searches.push(changes);
    return () => {
      this.drain();
      changes.undo();
    };
  }

  endSearch(): void {
    this.#searches = [];
  }

  /** Empties the memory. `also` sees each record too. */
  drain(also?: RecordVisitor): void {
    const all = this.#run ? [...this.#searches, this.#run] : this.#searches;
    const whole = this.#memory?.drain((records, at, keySize, valueSize) => {
      for (const changes of all) changes.noteRecord(records, at, keySize, valueSize);
      also?.(records, at, keySize, valueSize);
    });
    if (whole === false) for (const changes of all) changes.overflowed = true;
  }

  /** The keys that were used since the memory was last emptied, in the maps of a search. */
  drainUses(): UsedKey[] {
    const uses: UsedKey[] = [];
    this.drain((records, at, keySize) => {
      const map = this.#searches[0]?.mapWithId(records.readUInt32LE(at + JournalRecord.MAP_ID));
      if (!map) return;
      const key = copyOf(records, at + JournalRecord.KEY, at + JournalRecord.KEY + keySize);
      uses.push({ map, key, isWrite: (records[at + JournalRecord.FLAGS]! & JournalFlag.WRITE) !== 0 });
    });
    return uses;
  }

  /** The first indices that the test has set in this huge array. */
  indicesSetIn(map: MapAccess): Uint8Array[] {
    return [...(this.#indices.get(map) ?? [])].map((index) => int32(index));
  }

  /** To be called before the test writes or deletes these keys. */
  noteWrites(map: MapAccess, { keys, count }: Pick<Entries, 'keys' | 'count'>): void {
    this.#writesByTest += count;
    if (isHugeArray(map)) {
      const indices = getOrCreate(this.#indices, map, () => new Set());
      for (let i = 0; i < count && indices.size < MAX_INDICES; i++) indices.add(viewOf(keys).getInt32(4 * i, true));
    }
    if (this.#searches.length === 0) return;
    this.drain();
    const { keySize } = map.info;
    for (const search of this.#searches)
      for (let i = 0; i < count; i++) search.noteWrite(map, keys.subarray(i * keySize, (i + 1) * keySize));
  }

  /**
   * No fewer than the entries of a map whose use the programs note. Counting walks all its buckets, so that is done
   * again only when the writes since the last count could have taken it past `limit`.
   */
  estimateCount(map: MapAccess, limit: number): number {
    const writes = this.#memory!.writes + this.#writesByTest;
    const known = map.handedOut ? undefined : this.#counts.get(map);
    const estimate = known ? known.count + writes - known.writes : Infinity;
    if (estimate <= limit) return estimate;
    const { count } = map.entries();
    this.#counts.set(map, { count, writes });
    return count;
  }

  close(): void {
    this.#memory?.release();
  }
}
