/** The trace as an instrumentation of one collection: it knows how each program is traced, and fetches each run's log. */
import type { Instrumentation, Level, Outcome } from '../instrument/instrumentation.js';
import type { Plan } from '../plan/plan.js';
import { clearPrints, fetchPrints } from '../printk/records.js';
import type { MockedCall } from './calls.js';
import { C_LEVELS, OBJECT_LEVELS } from './levels.js';
import type { EventTable } from './levels.js';
import { clearLog, fetchLog } from './records.js';
import type { Recording, Setup } from './trace.js';

export class Tracer implements Instrumentation<EventTable> {
  readonly levels: readonly Level<EventTable>[];
  #setup: Setup;
  #prints = false;

  constructor({ source, targets }: Plan, levels = source.c ? C_LEVELS : OBJECT_LEVELS) {
    this.levels = levels;
    this.#setup = { outcomes: [], targets, hasC: source.c !== undefined };
  }

  get outcomes(): readonly Outcome<EventTable>[] {
    return this.#setup.outcomes;
  }

  /** Call it before each test-run, so that a run that is made again for a mock's answer is traced once. */
  start(): void {
    clearLog();
    if (this.#prints) clearPrints();
  }

  /** Call it at once after the test-run: a mock's implementation may run another collection, on the same memory. */
  fetch(root: string, mockedCalls: ReadonlyMap<number, MockedCall> | undefined): Recording {
    return { setup: this.#setup, root, log: fetchLog(), prints: this.#prints ? fetchPrints() : undefined, mockedCalls };
  }

  mapsFor(): [] {
    return [];
  }

  loaded(outcomes: readonly Outcome<EventTable>[]): void {
    this.#setup = { ...this.#setup, outcomes };
    this.#prints = outcomes.some(({ table }) => table?.prints);
  }

  checkpoint(): () => void {
    return () => {};
  }

  close(): void {}
}
