/** Coverage for one collection: the memory of its counters, and their counts when it closes. */
import type { CoverageMapping } from '../../compile/coverage/counters.js';
import type { MapOptions } from '../../kernel/load.js';
import { SharedMemory } from '../../kernel/memory.js';
import { COUNTERS_SECTION, COUNTER_SIZE } from '../../rewrite/instrument/counters.js';
import { getOrCreate } from '../../support/memo.js';
import type { Instrumentation, Outcome } from '../instrument/instrumentation.js';
import type { Source } from '../source/source.js';
import { COUNTER_SETS, COVERAGE_LEVELS } from './levels.js';
import type { CounterTable } from './levels.js';

/** The counters that some programs ran without. What is worked out from one of them is not known. */
export interface Gap {
  readonly counters: readonly number[];
  readonly reason: string;
  /** These programs had no counters at all. */
  readonly whole: boolean;
}

/** Where counts go. `path` is that of a C file, or of an object if it has one. */
export interface CoverageSink {
  add(path: string, mapping: CoverageMapping, counts: BigUint64Array, gap: Gap | undefined): void;
  unmeasured(path: string | undefined, reason: string): void;
}

const FROM_OBJECT = 'it is an object, with no C to count in. Open its C file instead.';

export class CoverageCollector implements Instrumentation<CounterTable> {
  readonly levels;
  readonly #source: Source;
  readonly #sink: CoverageSink;
  #counters: { memory: SharedMemory; table: CounterTable } | undefined;
  /** For each set of counters that has been in use, or -1 for none: the counters that its programs lacked, and why. */
  readonly #used = new Map<number, { lacking: Set<number>; reason: string | undefined }>();
  /** Why it is not even known what a program would have counted. */
  #unmeasured: string | undefined;

  constructor(source: Source, sink: CoverageSink) {
    this.#source = source;
    this.#sink = sink;
    this.levels = source.c ? COVERAGE_LEVELS : [];
  }

  mapsFor(table: CounterTable): MapOptions[] {
    this.#counters ??= { memory: SharedMemory.create(COUNTER_SETS * table.size * COUNTER_SIZE), table };
    return [{ name: COUNTERS_SECTION, reuseFd: this.#counters.memory.fd }];
  }

  loaded(outcomes: readonly Outcome<CounterTable>[]): void {
    for (const { program, level, reason, table: own, refusedTable } of outcomes) {
      const table = own ?? refusedTable();
      if (!table) {
        this.#unmeasured = reason ?? FROM_OBJECT;
        continue;
      }
      this.mapsFor(table);
      const { all, skipped } = reason === undefined ? { all: [], skipped: [] } : table.countersOf(program.fn.id);
      const counts = level !== undefined && (reason === undefined || skipped.length < all.length);
      const use = getOrCreate(this.#used, counts ? table.set : -1, () => ({ lacking: new Set(), reason }));
      for (const counter of counts ? skipped : all) use.lacking.add(counter);
    }
  }

  checkpoint(): () => void {
    const saved = this.#read();
    return () => this.#counters?.memory.write(0, saved);
  }

  close(): void {
    const { units, path } = this.#source;
    const reason = this.#unmeasured;
    if (reason === undefined) this.#report();
    else for (const file of units.length > 0 ? units : [{ path }]) this.#sink.unmeasured(file.path, reason);
    this.#counters?.memory.close();
    this.#counters = undefined;
  }

  #report(): void {
    if (!this.#counters) return;
    const { size, units } = this.#counters.table;
    const all = new BigUint64Array(this.#read().buffer);
    for (const [set, { lacking, reason }] of this.#used) {
      const counts = set < 0 ? new BigUint64Array(size) : all.subarray(set * size);
      units.forEach(({ first, mapping }, unit) => {
        const counters = [...lacking].map((one) => one - first).filter((one) => one >= 0 && one < mapping.counters);
        const gap =
          reason === undefined ? undefined : { counters: counters.sort((a, b) => a - b), reason, whole: set < 0 };
        this.#sink.add(this.#source.units[unit]!.path, mapping, counts.subarray(first, first + mapping.counters), gap);
      });
    }
  }

  #read(): Uint8Array {
    const counters = this.#counters;
    const size = COUNTER_SETS * (counters?.table.size ?? 0) * COUNTER_SIZE;
    return counters?.memory.read(0, new Uint8Array(size)) ?? new Uint8Array();
  }
}
