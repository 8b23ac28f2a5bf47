/** Coverage for one collection: counters in its IR, and their counts when it closes. */
import type { CSource } from '../../compile/c-source.js';
import { COUNTERS_SECTION, COUNTER_SIZE, addCounters } from '../../compile/coverage/counters.js';
import type { CoverageMapping } from '../../compile/coverage/counters.js';
import { IrModule } from '../../compile/ir/module.js';
import { SharedMemory } from '../../kernel/memory.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import type { Instrumentation } from '../instrument/instrumentation.js';
import type { Source } from '../source/source.js';

/** Where counts go. */
export interface CoverageSink {
  add(source: Source, mapping: CoverageMapping, counts: BigUint64Array): void;
  unmeasured(source: Source, reason: string): void;
}

const countedIr = new WeakMap<CSource, { ir: IrModule; mapping: CoverageMapping }>();

export function withCounters(c: CSource): { ir: IrModule; mapping: CoverageMapping } {
  return getOrCreate(countedIr, c, () => {
    const { text, mapping } = addCounters(c.ir(), c.isSystemHeader);
    if (mapping.counters === 0)
      throw new EbpftestError('ERR_UNSUPPORTED', 'clang placed none of its code in a file of the project.');
    return { ir: new IrModule(text), mapping };
  });
}

/** Why a file is not measured. One load without counters would make all of its counts too low. */
const unmeasured = new WeakMap<Source, string>();

/** It counts in the file's own IR, so it must be the first instrumentation. */
export class CoverageCollector implements Instrumentation {
  readonly label = 'counters';
  readonly section = COUNTERS_SECTION;
  readonly #source: Source;
  readonly #sink: CoverageSink;
  #counters: { memory: SharedMemory; mapping: CoverageMapping } | undefined;

  constructor(source: Source, sink: CoverageSink) {
    this.#source = source;
    this.#sink = sink;
  }

  get active(): boolean {
    return !unmeasured.has(this.#source);
  }

  apply(_: IrModule, c: CSource): IrModule {
    return withCounters(c).ir;
  }

  memoryFd(c: CSource): number {
    const { mapping } = withCounters(c);
    this.#counters ??= { memory: SharedMemory.create(mapping.counters * COUNTER_SIZE), mapping };
    return this.#counters.memory.fd;
  }

  giveUp(reason: string): void {
    unmeasured.set(this.#source, reason);
  }

  checkpoint(): () => void {
    const saved = this.#read();
    return () => this.#counters?.memory.write(0, saved);
  }

  close(): void {
    const reason = unmeasured.get(this.#source);
    if (reason !== undefined) this.#sink.unmeasured(this.#source, reason);
    else if (this.#counters)
      this.#sink.add(this.#source, this.#counters.mapping, new BigUint64Array(this.#read().buffer));
    this.#counters?.memory.close();
    this.#counters = undefined;
  }

  #read(): Uint8Array {
    const counters = this.#counters;
    return counters?.memory.read(0, new Uint8Array(counters.mapping.counters * COUNTER_SIZE)) ?? new Uint8Array();
  }
}
