/** The packets that a search has kept, and the choice of the next one to change. */
import type { Hints } from './byte-mutations.js';
import type { Layout } from './layout.js';
import type { Random } from './random.js';

export interface Entry {
  readonly packet: Uint8Array;
  /** The packets that must run first, for the maps to be as this one needs them. */
  readonly prelude: readonly Uint8Array[];
  /** Made on first use. */
  layout?: Layout;
  hints: Hints;
  /** How often it has been chosen. */
  rounds: number;
}

export class Corpus {
  /** Those that reached something new, oldest first. */
  readonly entries: Entry[] = [];
  /** Those whose comparisons have not been followed yet. */
  readonly #withNewEdge: Entry[] = [];
  readonly #withNewCount: Entry[] = [];
  /** By site: the packet whose operands there were the most alike. */
  readonly #nearest = new Map<number, Entry>();
  #nearestList: Entry[] | undefined;

  add(entry: Entry, hasNewEdge: boolean): void {
    this.entries.push(entry);
    (hasNewEdge ? this.#withNewEdge : this.#withNewCount).push(entry);
  }

  setNearest(site: number, entry: Entry): void {
    this.#nearest.set(site, entry);
    this.#nearestList = undefined;
  }

  /** The newest with a new edge, since it has come the furthest, or else the oldest of the rest. */
  takeUnexplored(): Entry | undefined {
    return this.#withNewEdge.pop() ?? this.#withNewCount.shift();
  }

  /** Favours those that have had few rounds. */
  choose(random: Random): Entry {
    const pool =
      this.#nearest.size > 0 && random.oneIn(6) ? (this.#nearestList ??= [...this.#nearest.values()]) : this.entries;
    const [a, b] = [random.pick(pool), random.pick(pool)];
    const chosen = a.rounds <= b.rounds ? a : b;
    chosen.rounds++;
    return chosen;
  }
}
