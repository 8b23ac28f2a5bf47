/** The runs of one search: it makes them, keeps their history, and adds those that did something new to the corpus. */
import { Corpus } from './corpus.js';
import type { Entry } from './corpus.js';
import { Coverage, countsOf } from './coverage.js';
import type { Feature } from './coverage.js';
import { shortestPart } from './shrink.js';
import { rethrowUnlessFailure } from './target.js';
import type { EdgeVisitor, Failure, FuzzTarget } from './target.js';

const MAX_PRELUDE = 8;
const MAX_TRIES_FOR_A_PRELUDE = 24;
/** A verdict that is new counts as something new, up to this many. An unguided search has nothing else to go by. */
const MAX_VERDICTS = 32;

/** Thrown to unwind the search, when a packet has failed or it is to stop. */
export const END = Symbol('end');

export class Trials {
  runs = 0;
  failure: Failure | undefined;
  /** Asked before each run. */
  goesOn = (): boolean => true;
  readonly target: FuzzTarget;
  readonly coverage: Coverage;
  readonly corpus = new Corpus();
  readonly #verdicts = new Set<number>();
  /** The packets since the last reset. */
  #history: Uint8Array[] = [];

  constructor(target: FuzzTarget) {
    this.target = target;
    this.coverage = new Coverage(target.sites);
  }

  /** Puts the maps back, and runs these packets. */
  start(prelude: readonly Uint8Array[]): void {
    if (this.#history.length > 0) this.target.reset();
    this.#history = [];
    for (const [index, packet] of prelude.entries()) {
      this.target.announce(prelude, index);
      this.run(packet);
    }
  }

  run(packet: Uint8Array, visit?: EdgeVisitor): number {
    if (!this.goesOn()) throw END;
    this.runs++;
    this.#history.push(packet);
    try {
      return this.target.run(packet, visit);
    } catch (error) {
      rethrowUnlessFailure(error);
      this.failure = { packets: this.#history, error };
      throw END;
    }
  }

  /** Runs a packet so that `coverage` describes that run. */
  measure(packet: Uint8Array): number {
    this.coverage.begin();
    return this.run(packet, this.coverage.visit);
  }

  /** Runs a packet that was made from `parent`, and tells whether it was kept. */
  try(packet: Uint8Array, { prelude, hints, sequel }: Pick<Entry, 'prelude' | 'hints' | 'sequel'>): boolean {
    const { coverage, corpus } = this;
    const { edges } = coverage;
    const verdict = this.measure(packet);
    const features = coverage.takeNew();
    const isNewVerdict = !this.#verdicts.has(verdict) && this.#verdicts.size < MAX_VERDICTS;
    if (features.length === 0 && !isNewVerdict) {
      if (sequel && coverage.addSitesAfter(sequel.anchor, sequel.sites))
        corpus.addToSequel({ packet: packet.slice(), prelude, hints, sequel, rounds: 0 });
      else if (coverage.nearestAt >= 0)
        corpus.setNearest(coverage.nearestAt, { packet: packet.slice(), prelude, hints, rounds: 0 });
      return false;
    }
    if (isNewVerdict) this.#verdicts.add(verdict);
    const anchor = features.map(countsOf).findLast(Boolean);
    const own = anchor ? { anchor, sites: new Set<number>(), followed: new Set<string>() } : undefined;
    if (own) coverage.addSitesAfter(own.anchor, own.sites);
    const entry: Entry = { packet: packet.slice(), prelude: [], hints, sequel: own, rounds: 0 };
    corpus.add(entry, coverage.edges > edges || isNewVerdict);
    entry.history = this.#history.slice(0, -1);
    const needed = this.#neededOf(entry.history, packet, features, verdict);
    [entry.prelude, entry.history] = needed.length <= MAX_PRELUDE ? [needed, undefined] : [[], needed];
    return true;
  }

  tryAll(packets: readonly Uint8Array[], parent: Entry): void {
    for (let index = 0; index < packets.length; index++) {
      this.target.announce(packets, index);
      this.try(packets[index]!, parent);
    }
  }

  /** The few packets of the history without which `packet` would not have done what it did. */
  #neededOf(
    history: readonly Uint8Array[],
    packet: Uint8Array,
    features: readonly Feature[],
    verdict: number,
  ): Uint8Array[] {
    let tries = 0;
    const needed = shortestPart(history, (prelude) => {
      if (++tries > MAX_TRIES_FOR_A_PRELUDE) return false;
      this.start(prelude);
      return this.measure(packet) === verdict && this.coverage.did(features);
    });
    return needed.map((one) => one.slice());
  }
}
