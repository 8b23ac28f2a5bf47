/** A loaded program and a test's check, as the search sees them. */
import type { EdgeVisitor, FuzzTarget, MapUse, Site } from '../../fuzz/target.js';
import type { MapAccess } from '../../kernel/map-access.js';
import { sameBytes, toHex } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { mapKindOf } from '../maps/kinds.js';
import type { RunInput, RunResult } from '../run/common/types.js';
import type { CollectionState } from '../state/collection-state.js';
import { Batches } from './batches.js';
import type { Feedback } from './feedback.js';
import type { Framing } from './framing.js';
import type { StartState } from './start-state.js';
import { storedKeysOf } from './stored-keys.js';

export type Check = (result: RunResult, input: Uint8Array) => unknown;

export interface Subject {
  readonly state: CollectionState;
  readonly start: StartState;
  readonly framing: Framing;
  readonly ctx: RunInput['ctx'];
  readonly check: Check;
  run(input: RunInput): RunResult;
}

const RUNS_BETWEEN_DRAINS = 16;
const PREFIX_LENGTH_BYTES = 4;

const ignore = (): void => {};

export class LiveTarget implements FuzzTarget {
  readonly #subject: Subject;
  readonly #keys: Map<MapAccess, Uint8Array[]>;
  readonly #errorsOfRuns = new WeakSet<object>();
  /** Present while the programs log their edges. */
  #feedback: Feedback | undefined;
  /** Present during a search in a VM. */
  #batches: Batches | undefined;
  #runsSinceDrain = 0;

  constructor(subject: Subject) {
    this.#subject = subject;
    const { state, start } = subject;
    const maps = start.mapsOf(state).filter(({ name }) => !state.plan.sections.includes(name));
    this.#keys = new Map(maps.map((map) => [map, storedKeysOf(map, state.journal)]));
  }

  get sites(): readonly Site[] {
    return this.#feedback?.edges ?? [];
  }

  get storedKeys(): Uint8Array[][] {
    return [...this.#keys.values()];
  }

  /** Whether the run threw this, as for a call that a mock refuses, and not the check. */
  isErrorOfRun(error: unknown): boolean {
    return this.#errorsOfRuns.has(error as object);
  }

  searching<T>(feedback: Feedback | undefined, action: () => T): T {
    this.reset();
    return Batches.during((batches) => {
      [this.#feedback, this.#batches] = [feedback, batches];
      try {
        return action();
      } finally {
        this.#feedback = this.#batches = undefined;
      }
    });
  }

  /** Without the check. */
  execute(frame: Uint8Array): RunResult {
    this.#tidy();
    return this.#execute(this.#subject.framing.toInput(frame));
  }

  run(frame: Uint8Array, visit?: EdgeVisitor): number {
    if (this.#batches) return this.#runInBatch(this.#batches, frame, visit);
    const data = this.#subject.framing.toInput(frame);
    this.#tidy();
    const result = this.#execute(data);
    // Before the check, which may run a program too.
    if (visit) this.#feedback?.read(visit);
    const { retval } = result;
    this.#check(result, data);
    return retval;
  }

  announce(frames: readonly Uint8Array[], first: number): void {
    if (!this.#batches?.isWanted || frames.length - first < 2) return;
    this.#tidy();
    this.#batches.send(frames.slice(first).map(this.#subject.framing.toInput));
  }

  mapUseDuring(action: () => void): MapUse {
    const { journal } = this.#subject.state;
    journal.drain();
    this.#runsSinceDrain = 0;
    action();
    const uses = journal.drainUses();
    const unique = new Map(uses.flatMap((use) => (use.isWrite ? [] : [[`${use.map.info.id} ${toHex(use.key)}`, use]])));
    const lookups = [...unique.values()].flatMap(({ map, key }) => {
      // A trie is searched with the whole length, whatever that of the prefix that it holds.
      const skipped = mapKindOf(map.info.type).keys === 'prefix' ? PREFIX_LENGTH_BYTES : 0;
      const others = (this.#keys.get(map) ?? []).filter((stored) => !sameBytes(stored, key));
      return others.length > 0
        ? { key: key.subarray(skipped), stored: others.map((one) => one.subarray(skipped)) }
        : [];
    });
    return { lookups, writes: uses.some(({ isWrite }) => isWrite) };
  }

  reset(): void {
    this.#batches?.forget();
    this.#runsSinceDrain = 0;
    this.#subject.start.restore();
  }

  #tidy(): void {
    const drains = this.#runsSinceDrain >= RUNS_BETWEEN_DRAINS && !this.#batches?.isAhead;
    if (drains) this.#runsSinceDrain = 0;
    this.#subject.start.tidy(drains);
  }

  #execute(data: Uint8Array): RunResult {
    const { ctx, run } = this.#subject;
    this.#runsSinceDrain++;
    this.#feedback?.clear();
    try {
      return run(ctx === undefined ? { data } : { data, ctx });
    } catch (error) {
      if (error instanceof EbpftestError) this.#errorsOfRuns.add(error);
      throw error;
    }
  }

  /** A check that is `async`, or that answers with a boolean, would let every input pass. */
  #check(result: RunResult, data: Uint8Array): void {
    const { check } = this.#subject;
    const outcome = check(result, data) as PromiseLike<unknown> | boolean | undefined;
    if (typeof outcome === 'boolean') {
      throw new EbpftestError(
        'ERR_UNSUPPORTED',
        'The check of fuzz() gives true or false, but only an error fails an input. Use expect(), or throw, ' +
          'in a function that returns nothing: (result) => { if (condition) expect(...); }.',
      );
    }
    if (typeof outcome?.then !== 'function') return;
    outcome.then(undefined, ignore);
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      'The check of fuzz() gave a promise, which the search cannot wait for. Make it synchronous.',
    );
  }

  #runInBatch(batches: Batches, frame: Uint8Array, visit: EdgeVisitor | undefined): number {
    const { state, framing } = this.#subject;
    const data = framing.toInput(frame);
    this.#tidy();
    // Then every run writes the answers, and so all are alike.
    state.controller?.forgetAnswerTable();
    let unvisited = visit;
    try {
      const result = batches.run(() => {
        const own = this.#execute(data);
        // It fetches the whole log before it visits any edge.
        this.#feedback?.read(visit ?? ignore);
        return own;
      });
      unvisited = undefined;
      const { retval } = result;
      batches.check(() => this.#check(result, data));
      if (!batches.wasOvertaken) {
        batches.history.push(frame);
        return retval;
      }
    } catch (error) {
      if (!batches.wasOvertaken) throw error;
    }
    // Their checks have not used the kernel, or there would have been no batch, so the runs alone restore its state.
    const { history } = batches;
    this.reset();
    for (const earlier of history) this.execute(earlier);
    batches.history = history;
    return this.#runInBatch(batches, frame, unvisited);
  }
}
