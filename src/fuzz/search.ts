/**
 * The search. It takes turns between following the comparisons of a packet that reached something new, and rounds of
 * random changes to one packet.
 *
 * The maps are put back before each round and not between its packets. Those are much alike, so they meet one another's
 * state, and a failure always has a short history from which it can be repeated.
 */
import { concat } from '../support/bytes.js';
import { ByteMutator } from './byte-mutations.js';
import type { Hints } from './byte-mutations.js';
import { Corpus } from './corpus.js';
import type { Entry } from './corpus.js';
import { Coverage } from './coverage.js';
import type { Feature } from './coverage.js';
import { hintsFromKeys, hintsFromRun } from './hints.js';
import { mutateLayers } from './layer-mutations.js';
import { layoutOf, mendBy } from './layout.js';
import type { Layout } from './layout.js';
import { Random } from './random.js';
import { shortestPart } from './shrink.js';
import { comparisonsDuring, patched, patchesForComparison, patchesForLookup } from './substitution.js';
import type { Patch } from './substitution.js';
import type { EdgeVisitor, Failure, FuzzTarget, Lookup } from './target.js';

export interface SearchOptions {
  /** Each has been through `admit`. There is at least one. */
  readonly seeds: readonly Uint8Array[];
  readonly seed: number;
  /** Gives a packet as it may be run, or `undefined` if it may not. */
  readonly admit: (packet: Uint8Array) => Uint8Array | undefined;
  /** Asked before each run that follows those of the seeds. */
  readonly goesOn: () => boolean;
}

const MAX_FRAME = 1514;
const ROUND = 48;
/** Now and then so many rounds go without a reset, for faults that need a counter to grow or a table to fill. */
const ROUNDS_IN_A_LONG_HISTORY = 12;
const MAX_PRELUDE = 8;
const MAX_TRIES_FOR_A_PRELUDE = 24;
const MAX_PATCHES_TO_TRY = 400;
/** A verdict that is new counts as something new, up to this many. An unguided search has nothing else to go by. */
const MAX_VERDICTS = 32;

/** Unwinds the search when it is to stop. */
const END = Symbol('end');

export class Search {
  runs = 0;
  readonly coverage: Coverage;
  readonly corpus = new Corpus();
  readonly #target: FuzzTarget;
  readonly #options: SearchOptions;
  readonly #random: Random;
  readonly #mutator: ByteMutator;
  readonly #maxLength: number;
  readonly #keyHints: Hints;
  readonly #verdicts = new Set<number>();
  /** The ids of the comparisons that have been followed from some packet. */
  readonly #followed = new Set<string>();
  /** The packets since the last reset. */
  #history: Uint8Array[] = [];
  #failure: Failure | undefined;
  #mayStop = false;

  constructor(target: FuzzTarget, options: SearchOptions) {
    this.#target = target;
    this.#options = options;
    this.#random = new Random(options.seed);
    this.#maxLength = options.seeds.reduce((max, { length }) => Math.max(max, length), MAX_FRAME);
    this.#mutator = new ByteMutator(this.#random, this.#maxLength);
    this.#keyHints = hintsFromKeys(target.storedKeys);
    this.coverage = new Coverage(target.sites);
  }

  /** Goes on until a packet fails or `goesOn` says to stop. */
  run(): Failure | undefined {
    try {
      this.#runSeeds();
      this.#mayStop = true;
      for (;;) {
        const start = this.runs;
        const unexplored = this.corpus.takeUnexplored();
        if (unexplored) this.#explore(unexplored);
        // Random changes get about a third of the runs while there is something to follow.
        const until = this.runs + (this.runs - start) / 2;
        do this.#rounds();
        while (this.runs < until);
      }
    } catch (error) {
      if (error !== END) throw error;
      return this.#failure;
    }
  }

  /** They run in order, since those of a capture may be one conversation. */
  #runSeeds(): void {
    const { seeds } = this.#options;
    const root = { packet: seeds[0]!, prelude: [], hints: this.#keyHints, rounds: 0 };
    for (const [index, seed] of seeds.entries()) {
      if (index % ROUND === 0) this.#start([]);
      const kept = this.#try(seed, root);
      // The test chose its first few for a reason, also if the program treats them alike so far.
      if (!kept && index < MAX_VERDICTS) this.corpus.add({ ...root, packet: seed }, false);
    }
  }

  #rounds(): void {
    const random = this.#random;
    this.#start([]);
    for (let left = random.oneIn(32) ? ROUNDS_IN_A_LONG_HISTORY : 1; left > 0; left--) {
      const entry = this.corpus.choose(random);
      for (const packet of entry.prelude) this.#run(packet);
      if (random.oneIn(2)) this.#run(entry.packet);
      const layout = random.oneIn(3) ? this.#restructured(entry) : this.#layoutOf(entry);
      for (let i = 0; i < ROUND; i++) {
        const packet = this.#mutator.mutate(layout, entry.hints);
        this.#tryAdmitted(random.oneIn(4) ? packet : mendBy(layout, packet), entry);
      }
    }
  }

  /** Runs the entry with other headers, or with the end of another entry, and gives that to be changed further. */
  #restructured(entry: Entry): Layout {
    const random = this.#random;
    const own = this.#layoutOf(entry);
    let packet: Uint8Array | undefined;
    if (random.oneIn(5)) {
      const other = this.#layoutOf(random.pick(this.corpus.entries));
      const cut = random.pick(own.boundaries);
      const from = random.oneIn(2) ? cut : random.pick(other.boundaries);
      packet = mendBy(own, concat([entry.packet.subarray(0, cut), other.packet.subarray(from)]));
    } else {
      packet = mutateLayers(entry.packet, random, entry.hints.numbers);
    }
    if (!packet?.length || packet.length > this.#maxLength) return own;
    this.#tryAdmitted(packet, entry);
    return layoutOf(packet);
  }

  /** Tries the changes that the entry's own comparisons and lookups suggest, each from the same state. */
  #explore(entry: Entry): void {
    const random = this.#random;
    this.#start(entry.prelude);
    let lookups: Lookup[] = [];
    const comparisons = comparisonsDuring(this.#target.sites, (visit) => {
      lookups = this.#target.lookupsDuring(() => this.#run(entry.packet, visit));
    });
    const { packet } = entry;
    const forKeys = lookups.flatMap((lookup) => patchesForLookup(packet, lookup, random));
    const [fresh, known]: (readonly Patch[])[][] = [forKeys, []];
    // The last comparisons of a run are those that ended it.
    for (const comparison of comparisons) {
      if (fresh!.length > MAX_PATCHES_TO_TRY) break;
      const isKnown = this.#followed.has(comparison.id);
      if (isKnown && known!.length > MAX_PATCHES_TO_TRY / 4) continue;
      const patches = patchesForComparison(packet, comparison);
      if (patches.length > 0) this.#followed.add(comparison.id);
      for (const patch of patches) (isKnown ? known : fresh)!.push([patch]);
    }
    const { tokens } = this.#keyHints;
    const keyTokens = Array.from({ length: Math.min(tokens.length, 32) }, () => random.pick(tokens));
    entry.hints = hintsFromRun(comparisons, [...fresh!, ...known!], keyTokens);

    const layout = this.#layoutOf(entry);
    // A test against the packet's end shows no operands, so more bytes are simply tried.
    const longer = [16, 96].map((size) => concat([packet, random.bytes(size)]).slice(0, this.#maxLength));
    for (const candidate of [...longer, ...fresh!.map((patches) => patched(packet, patches))]) {
      this.#start(entry.prelude);
      this.#tryAdmitted(mendBy(layout, candidate), entry);
    }
  }

  #layoutOf(entry: Entry): Layout {
    return (entry.layout ??= layoutOf(entry.packet));
  }

  #start(prelude: readonly Uint8Array[]): void {
    if (this.#history.length > 0) this.#target.reset();
    this.#history = [];
    for (const packet of prelude) this.#run(packet);
  }

  #run(packet: Uint8Array, visit?: EdgeVisitor): number {
    if (this.#mayStop && !this.#options.goesOn()) throw END;
    this.runs++;
    this.#history.push(packet);
    try {
      return this.#target.run(packet, visit);
    } catch (error) {
      this.#failure = { packets: this.#history, error };
      throw END;
    }
  }

  #measure(packet: Uint8Array): number {
    this.coverage.begin();
    return this.#run(packet, this.coverage.visit);
  }

  #tryAdmitted(candidate: Uint8Array, parent: Entry): void {
    const packet = this.#options.admit(candidate);
    if (packet) this.#try(packet, parent);
  }

  /** Runs a packet, and tells whether it was kept. */
  #try(packet: Uint8Array, { prelude, hints }: Entry): boolean {
    const { coverage } = this;
    const { edges } = coverage;
    const verdict = this.#measure(packet);
    const features = coverage.takeNew();
    const isNewVerdict = !this.#verdicts.has(verdict) && this.#verdicts.size < MAX_VERDICTS;
    if (features.length === 0 && !isNewVerdict) {
      if (coverage.nearestAt >= 0) this.corpus.setNearest(coverage.nearestAt, { packet, prelude, hints, rounds: 0 });
      return false;
    }
    if (isNewVerdict) this.#verdicts.add(verdict);
    const hasNewEdge = coverage.edges > edges || isNewVerdict;
    const entry = { packet, prelude: [] as readonly Uint8Array[], hints, rounds: 0 };
    this.corpus.add(entry, hasNewEdge);
    entry.prelude = this.#preludeFor(packet, features, verdict);
    return true;
  }

  /** The few packets of the history without which the last one would not have done what it did. */
  #preludeFor(packet: Uint8Array, features: readonly Feature[], verdict: number): readonly Uint8Array[] {
    let tries = 0;
    const needed = shortestPart(this.#history.slice(0, -1), (prelude) => {
      if (++tries > MAX_TRIES_FOR_A_PRELUDE) return false;
      this.#start(prelude);
      return this.#measure(packet) === verdict && this.coverage.did(features);
    });
    return needed.length <= MAX_PRELUDE ? needed : [];
  }
}
