/** The planned part of a search: the changes that a packet's own comparisons, lookups and headers suggest. */
import { concat } from '../support/bytes.js';
import { layoutOfEntry } from './corpus.js';
import type { Entry } from './corpus.js';
import { siteOf } from './coverage.js';
import { hintsFromRun } from './hints.js';
import { layerVariants } from './layer-mutations.js';
import { mendBy } from './layout.js';
import type { Random } from './random.js';
import { comparisonsDuring, patched, patchesForComparison, patchesForLookup } from './substitution.js';
import type { Comparison, Patch } from './substitution.js';
import type { Lookup } from './target.js';
import type { Trials } from './trials.js';

const MAX_PATCHES = 400;
const KEY_TOKENS_FOR_AN_ENTRY = 32;

export interface ExplorerOptions {
  readonly trials: Trials;
  readonly random: Random;
  readonly keyTokens: readonly Uint8Array[];
  /** Gives a packet as it may be run, or `undefined` if it may not. */
  admit(packet: Uint8Array): Uint8Array | undefined;
}

export class Explorer {
  readonly #options: ExplorerOptions;
  /** The ids of the comparisons that have been followed from some packet. */
  readonly #followed = new Set<string>();

  constructor(options: ExplorerOptions) {
    this.#options = options;
  }

  /** Tries to turn each comparison that no packet had made before, and to satisfy each lookup. Then other headers. */
  explore(entry: Entry, withHeaders: boolean): void {
    const { random, keyTokens } = this.#options;
    const { packet } = entry;
    const { comparisons, lookups } = this.#observe(entry);
    const fresh: (readonly Patch[])[] = lookups.flatMap((lookup) => patchesForLookup(packet, lookup, random));
    const known: Patch[][] = [];
    for (const comparison of comparisons) {
      const isKnown = this.#followed.has(comparison.id);
      if (fresh.length > MAX_PATCHES || (isKnown && known.length > MAX_PATCHES / 4)) continue;
      const patches = patchesForComparison(packet, comparison);
      if (patches.length > 0) this.#followed.add(comparison.id);
      for (const patch of patches) (isKnown ? known : fresh).push([patch]);
    }
    const tokens = Array.from({ length: Math.min(keyTokens.length, KEY_TOKENS_FOR_AN_ENTRY) }, () =>
      random.pick(keyTokens),
    );
    entry.hints = hintsFromRun(comparisons, [...fresh, ...known], tokens);
    this.#tryPatches(entry, fresh);
    if (withHeaders)
      for (const variant of layerVariants(packet, random, entry.hints.numbers)) this.#try(variant, entry);
  }

  /** Tries to turn the comparisons after the anchor of the entry's sequel, also those that other packets have made. */
  exploreSequel(entry: Entry): void {
    const { anchor, followed } = entry.sequel!;
    const { comparisons, lookups } = this.#observe(entry, siteOf(anchor));
    const patches = [
      ...comparisons
        .filter(({ id }) => !followed.has(id) && followed.add(id))
        .flatMap((comparison) => patchesForComparison(entry.packet, comparison).map((patch) => [patch])),
      ...lookups.flatMap((lookup) => patchesForLookup(entry.packet, lookup, this.#options.random)),
    ];
    this.#tryPatches(entry, patches.slice(0, MAX_PATCHES));
  }

  /** With `after`, only the comparisons that follow that site count. */
  #observe({ prelude, packet }: Entry, after?: number): { comparisons: Comparison[]; lookups: Lookup[] } {
    const { trials } = this.#options;
    let lookups: Lookup[] = [];
    trials.start(prelude);
    const comparisons = comparisonsDuring(trials.target.sites, after, (visit) => {
      lookups = trials.target.lookupsDuring(() => trials.run(packet, visit));
    });
    return { comparisons, lookups };
  }

  /** A test against the packet's end is not a comparison that a patch could turn, so more bytes are simply tried too. */
  #tryPatches(entry: Entry, patches: readonly (readonly Patch[])[]): void {
    const layout = layoutOfEntry(entry);
    for (const size of [16, 64])
      this.#try(mendBy(layout, concat([entry.packet, this.#options.random.bytes(size)])), entry);
    for (const set of patches) this.#try(mendBy(layout, patched(entry.packet, set)), entry);
  }

  /** Each starts from the entry's own state. */
  #try(candidate: Uint8Array, entry: Entry): void {
    const { trials, admit } = this.#options;
    const packet = admit(candidate);
    if (!packet) return;
    trials.start(entry.prelude);
    trials.try(packet, entry);
  }
}
