/** The packets that a search has kept, and the choice of the next one to change. */
import type { Hints } from './byte-mutations.js';
import type { Feature } from './coverage.js';
import { layoutOf } from './layout.js';
import type { Layout } from './layout.js';
import type { Random } from './random.js';

/**
 * What has been reached after one new edge. Other packets may have reached all of that code before, but the two
 * together can be the fault, as with a second VLAN tag before a blocked port.
 */
export interface Sequel {
  readonly anchor: Feature;
  readonly sites: Set<number>;
  /** The ids of the comparisons that have been followed after the anchor. */
  readonly followed: Set<string>;
}

export interface Entry {
  readonly packet: Uint8Array;
  /** The packets that must run first, for the maps to be as this one needs them. */
  prelude: readonly Uint8Array[];
  /** The same, where they are too many to run before each of its changes, or not yet sorted out. */
  history?: readonly Uint8Array[];
  readonly sequel?: Sequel;
  /** Made on first use. */
  layout?: Layout;
  hints: Hints;
  /** How often it has been chosen. */
  rounds: number;
}

export const layoutOfEntry = (entry: Entry): Layout => (entry.layout ??= layoutOf(entry.packet));

/** The latest entry for each key, of which any can be drawn. */
class Slots<Key> {
  readonly entries: Entry[] = [];
  readonly #indices = new Map<Key, number>();

  set(key: Key, entry: Entry): void {
    const index = this.#indices.get(key) ?? this.entries.length;
    this.#indices.set(key, index);
    this.entries[index] = entry;
  }
}

export class Corpus {
  /** Those that reached something new, oldest first. */
  readonly entries: Entry[] = [];
  /** Those whose comparisons have not been followed yet. */
  readonly #withNewEdge: Entry[] = [];
  readonly #withNewCount: Entry[] = [];
  /** Those whose comparisons after their sequel's anchor have not. */
  readonly #inSequel: Entry[] = [];
  /** By site: the packet whose operands there were the most alike. */
  readonly #nearest = new Slots<number>();
  readonly #furthest = new Slots<Sequel>();

  add(entry: Entry, hasNewEdge: boolean): void {
    this.entries.push(entry);
    (hasNewEdge ? this.#withNewEdge : this.#withNewCount).push(entry);
  }

  /** For an entry that is the first to reach something after its sequel's anchor. */
  addToSequel(entry: Entry): void {
    this.#inSequel.push(entry);
    this.#furthest.set(entry.sequel!, entry);
  }

  setNearest(site: number, entry: Entry): void {
    this.#nearest.set(site, entry);
  }

  /** The newest with a new edge comes first, since it has come the furthest. */
  takeUnexplored(): { entry: Entry; stage: 'new edge' | 'new count' | 'sequel' } | undefined {
    const stage = this.#withNewEdge.length > 0 ? 'new edge' : this.#withNewCount.length > 0 ? 'new count' : 'sequel';
    const entry = this.#withNewEdge.pop() ?? this.#withNewCount.shift() ?? this.#inSequel.pop();
    if (entry?.sequel && stage !== 'sequel') this.#inSequel.push(entry);
    return entry && { entry, stage };
  }

  /** Favours those that have had few rounds. */
  choose(random: Random): Entry {
    const { entries } = random.oneIn(3) ? this.#furthest : random.oneIn(5) ? this.#nearest : this;
    const pool = entries.length > 0 ? entries : this.entries;
    const [a, b] = [random.pick(pool), random.pick(pool)];
    const chosen = a.rounds <= b.rounds ? a : b;
    chosen.rounds++;
    return chosen;
  }
}
