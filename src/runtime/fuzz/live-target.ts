/** A loaded program and a test's check, as the search sees them. */
import type { EdgeVisitor, FuzzTarget, Lookup, Site } from '../../fuzz/target.js';
import type { MapAccess } from '../../kernel/map-access.js';
import { sameBytes, toHex } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { mapKindOf } from '../maps/kinds.js';
import type { RunInput, RunResult } from '../run/common/types.js';
import type { CollectionState } from '../state/collection-state.js';
import type { Feedback } from '../trace/feedback.js';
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

/** A check that is `async` would fail only after the search had passed. */
export class AsyncCheckError extends EbpftestError {
  constructor() {
    super('ERR_ARGUMENT', 'The check of fuzz() gave a promise, which the search cannot wait for. Make it synchronous.');
  }
}

const RUNS_BETWEEN_DRAINS = 16;
const PREFIX_LENGTH_BYTES = 4;

export class LiveTarget implements FuzzTarget {
  /** Present while the programs log their edges. */
  feedback: Feedback | undefined;
  readonly #subject: Subject;
  readonly #keys: Map<MapAccess, Uint8Array[]>;
  #runs = 0;

  constructor(subject: Subject) {
    this.#subject = subject;
    const { state, start } = subject;
    const maps = start.mapsOf(state).filter(({ name }) => !state.plan.sections.includes(name));
    this.#keys = new Map(maps.map((map) => [map, storedKeysOf(map)]));
  }

  get sites(): readonly Site[] {
    return this.feedback?.edges ?? [];
  }

  get storedKeys(): Uint8Array[][] {
    return [...this.#keys.values()];
  }

  /** Without the check. */
  execute(frame: Uint8Array): RunResult {
    return this.#execute(this.#subject.framing.toInput(frame));
  }

  run(frame: Uint8Array, visit?: EdgeVisitor): number {
    const { framing, check } = this.#subject;
    const data = framing.toInput(frame);
    const result = this.#execute(data);
    // Before the check, which may run a program too.
    if (visit) this.feedback?.read(visit);
    const { retval } = result;
    const outcome = check(result, data) as PromiseLike<unknown> | undefined;
    if (typeof outcome?.then !== 'function') return retval;
    outcome.then(undefined, () => {});
    throw new AsyncCheckError();
  }

  lookupsDuring(action: () => void): Lookup[] {
    const { journal } = this.#subject.state;
    journal.drain();
    action();
    const unique = new Map(
      journal.drainLookups().map((lookup) => [`${lookup.map.info.id} ${toHex(lookup.key)}`, lookup]),
    );
    return [...unique.values()].flatMap(({ map, key }) => {
      // A trie is searched with the whole length, whatever that of the prefix that it holds.
      const skipped = mapKindOf(map.info.type).keys === 'prefix' ? PREFIX_LENGTH_BYTES : 0;
      const others = (this.#keys.get(map) ?? []).filter((stored) => !sameBytes(stored, key));
      return others.length > 0
        ? { key: key.subarray(skipped), stored: others.map((one) => one.subarray(skipped)) }
        : [];
    });
  }

  reset(): void {
    this.#subject.start.restore();
  }

  #execute(data: Uint8Array): RunResult {
    const { start, ctx, run } = this.#subject;
    start.tidy(++this.#runs % RUNS_BETWEEN_DRAINS === 0);
    this.feedback?.clear();
    return run(ctx === undefined ? { data } : { data, ctx });
  }
}
