/**
 * The search. It takes turns between exploring a packet that reached something new, and rounds of random changes.
 *
 * The maps are put back before each round and not between its packets. Those are much alike, so they meet one another's
 * state, and a failure always has a short history from which it can be repeated.
 */
import { concat } from '../support/bytes.js';
import { ByteMutator } from './byte-mutations.js';
import type { Hints } from './byte-mutations.js';
import { layoutOfEntry } from './corpus.js';
import type { Entry } from './corpus.js';
import { Explorer } from './explore.js';
import { hintsFromKeys } from './hints.js';
import { mutateLayers } from './layer-mutations.js';
import { layoutOf, mendBy } from './layout.js';
import type { Layout } from './layout.js';
import { Random } from './random.js';
import type { FuzzTarget } from './target.js';
import { END, Trials } from './trials.js';

export interface SearchOptions {
  /** Each has been through `admit`. There is at least one. */
  readonly seeds: readonly Uint8Array[];
  readonly seed: number;
  /** Gives a packet as it may be run, or `undefined` if it may not. */
  readonly admit: (packet: Uint8Array) => Uint8Array | undefined;
  /** Asked before each run that follows those of the seeds. */
  readonly goesOn: (trials: Trials) => boolean;
}

/** Past the usual MTU, where a program has packets that are too large for it. Every type's test-run takes so many bytes. */
const MAX_FRAME = 2048;
const ROUND = 64;
/** Now and then so many rounds go without a reset, for faults that need a counter to grow or a table to fill. */
const ROUNDS_IN_A_LONG_HISTORY = 10;
/** Building a packet takes as long as a round, so one round in two has a new structure at first, and later one in so many. */
const RAREST_LAYERS = 16;
const RUNS_FOR_RARER_LAYERS = 4096;
/** So many seeds are kept even if the program treats them alike, since the test chose them for a reason. */
const SEEDS_TO_KEEP = 32;

class Search {
  readonly trials: Trials;
  readonly #random: Random;
  readonly #mutator: ByteMutator;
  readonly #explorer: Explorer;
  readonly #keyHints: Hints;
  readonly #admit: SearchOptions['admit'];

  constructor(target: FuzzTarget, { seeds, seed, admit }: SearchOptions) {
    const maxLength = seeds.reduce((max, { length }) => Math.max(max, length), MAX_FRAME);
    const [trials, random] = [new Trials(target), new Random(seed)];
    this.trials = trials;
    this.#random = random;
    this.#mutator = new ByteMutator(random, maxLength);
    this.#keyHints = hintsFromKeys(target.storedKeys);
    this.#admit = (packet) => (packet.length > 0 && packet.length <= maxLength ? admit(packet) : undefined);
    this.#explorer = new Explorer({ trials, random, keyTokens: this.#keyHints.tokens, maxLength, admit: this.#admit });
  }

  /** They run in order, since those of a capture may be one conversation. */
  runSeeds(seeds: readonly Uint8Array[]): void {
    const { trials } = this;
    const root = { prelude: [], hints: this.#keyHints };
    for (const [index, packet] of seeds.entries()) {
      if (index % ROUND === 0) trials.start([]);
      if (!trials.try(packet, root) && index < SEEDS_TO_KEEP) trials.corpus.add({ ...root, packet, rounds: 0 }, false);
    }
  }

  /** While there is something to explore, random changes get a third to a half of the runs. */
  takeTurn(): void {
    const { trials } = this;
    const start = trials.runs;
    const next = trials.corpus.takeUnexplored();
    if (next?.stage === 'sequel') this.#explorer.exploreSequel(next.entry);
    else if (next) this.#explorer.explore(next.entry, next.stage === 'new edge');
    const until = trials.runs + (trials.runs - start) * (next?.stage === 'sequel' ? 1 : 0.5);
    do this.#rounds();
    while (trials.runs < until);
  }

  #rounds(): void {
    const [{ trials }, random] = [this, this.#random];
    trials.start([]);
    for (let left = random.oneIn(32) ? ROUNDS_IN_A_LONG_HISTORY : 1; left > 0; left--) {
      const entry = trials.corpus.choose(random);
      for (const packet of entry.prelude) trials.run(packet);
      if (random.oneIn(2)) trials.run(entry.packet);
      const own = layoutOfEntry(entry);
      const other = random.oneIn(Math.min(2 + trials.runs / RUNS_FOR_RARER_LAYERS, RAREST_LAYERS))
        ? this.#restructured(entry)
        : undefined;
      const packets = other ? [other.packet] : [];
      for (let i = 0; i < ROUND; i++) {
        const layout = other && i < ROUND / 4 ? other : own;
        const changed = this.#mutator.mutate(layout, entry.hints);
        const packet = this.#admit(random.oneIn(4) ? changed : mendBy(layout, changed));
        if (packet) packets.push(packet);
      }
      trials.tryAll(packets, entry);
    }
  }

  /** The entry with other headers, or with the end of another entry. It takes as long to make as many runs take. */
  #restructured(entry: Entry): Layout | undefined {
    const random = this.#random;
    const own = layoutOfEntry(entry);
    const changed = random.oneIn(5) ? this.#spliced(own) : mutateLayers(entry.packet, random, entry.hints.numbers);
    const packet = changed && this.#admit(changed);
    return packet && layoutOf(packet);
  }

  #spliced(own: Layout): Uint8Array {
    const random = this.#random;
    const other = layoutOfEntry(random.pick(this.trials.corpus.entries));
    const cut = random.pick(own.boundaries);
    const from = random.oneIn(2) ? cut : random.pick(other.boundaries);
    return mendBy(own, concat([own.packet.subarray(0, cut), other.packet.subarray(from)]));
  }
}

/** Goes on until a packet fails or `goesOn` says to stop. */
export function search(target: FuzzTarget, options: SearchOptions): Trials {
  const state = new Search(target, options);
  const { trials } = state;
  try {
    state.runSeeds(options.seeds);
    trials.goesOn = () => options.goesOn(trials);
    for (;;) state.takeTurn();
  } catch (error) {
    if (error !== END) throw error;
    return trials;
  }
}
