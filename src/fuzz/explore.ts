/** The planned part of a search: the changes that a packet's own comparisons, lookups and headers suggest. */
import { concat } from '../support/bytes.js';
import { layoutOfEntry } from './corpus.js';
import type { Entry } from './corpus.js';
import { siteOf } from './coverage.js';
import { hintsFromRun } from './hints.js';
import { layerVariants } from './layer-mutations.js';
import { mendBy } from './layout.js';
import type { Random } from './random.js';
import {
  comparisonsDuring,
  lengthsForComparison,
  patched,
  patchesForComparison,
  patchesForLookup,
} from './substitution.js';
import type { Comparison, Patch } from './substitution.js';
import type { MapUse } from './target.js';
import type { Trials } from './trials.js';

const MAX_PATCHES = 400;
const KEY_TOKENS_FOR_AN_ENTRY = 32;
/** The fewest come first, since the first packet to reach something is kept, and short ones are quicker to run and change. */
const EXTRA_BYTES = [4, 8, 20, 64];
const TRIES_BETWEEN_RESETS = 32;

type Observation = MapUse & { readonly comparisons: Comparison[] };

export interface ExplorerOptions {
  readonly trials: Trials;
  readonly random: Random;
  readonly keyTokens: readonly Uint8Array[];
  readonly maxLength: number;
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
    const { random, keyTokens, maxLength } = this.#options;
    const { packet } = entry;
    const observation = this.#observe(entry);
    const { comparisons, lookups } = observation;
    const lengths: number[] = [];
    const fresh: (readonly Patch[])[] = lookups.flatMap((lookup) => patchesForLookup(packet, lookup, random));
    const known: Patch[][] = [];
    for (const comparison of comparisons) {
      const isKnown = this.#followed.has(comparison.id);
      if (fresh.length > MAX_PATCHES || (isKnown && known.length > MAX_PATCHES / 4)) continue;
      const patches = patchesForComparison(packet, comparison);
      const own = isKnown ? [] : lengthsForComparison(layoutOfEntry(entry), comparison);
      lengths.push(...own.filter((length) => length <= maxLength));
      if (patches.length + own.length > 0) this.#followed.add(comparison.id);
      for (const patch of patches) (isKnown ? known : fresh).push([patch]);
    }
    const tokens = Array.from({ length: Math.min(keyTokens.length, KEY_TOKENS_FOR_AN_ENTRY) }, () =>
      random.pick(keyTokens),
    );
    entry.hints = hintsFromRun(comparisons, [...fresh, ...known], tokens);
    const variants = withHeaders ? layerVariants(packet, random, entry.hints.numbers) : [];
    this.#tryAll([...this.#changed(entry, lengths, fresh), ...variants], entry, observation);
  }

  /** Tries to turn the comparisons after the anchor of the entry's sequel, also those that other packets have made. */
  exploreSequel(entry: Entry): void {
    const { anchor, followed } = entry.sequel!;
    const observation = this.#observe(entry, siteOf(anchor));
    const { comparisons, lookups } = observation;
    const patches = [
      ...comparisons
        .filter(({ id }) => !followed.has(id) && followed.add(id))
        .flatMap((comparison) => patchesForComparison(entry.packet, comparison).map((patch) => [patch])),
      ...lookups.flatMap((lookup) => patchesForLookup(entry.packet, lookup, this.#options.random)),
    ];
    this.#tryAll(this.#changed(entry, [], patches.slice(0, MAX_PATCHES)), entry, observation);
  }

  /** With `after`, only the comparisons that follow that site count. */
  #observe({ prelude, packet }: Entry, after?: number): Observation {
    const { trials } = this.#options;
    let use!: MapUse;
    trials.start(prelude);
    const comparisons = comparisonsDuring(trials.target.sites, after, (visit) => {
      use = trials.target.mapUseDuring(() => trials.run(packet, visit));
    });
    return { comparisons, ...use };
  }

  /** A test against the packet's end is not a comparison that a patch could turn, so more bytes are simply tried too. */
  #changed(entry: Entry, lengths: readonly number[], patches: readonly (readonly Patch[])[]): Uint8Array[] {
    const { packet } = entry;
    const resized = [...new Set([...EXTRA_BYTES.map((extra) => packet.length + extra), ...lengths])].map((length) =>
      concat([packet.subarray(0, length), this.#options.random.bytes(Math.max(0, length - packet.length))]),
    );
    const all = [...resized, ...patches.map((set) => patched(packet, set))];
    return all.map((bytes) => mendBy(layoutOfEntry(entry), bytes));
  }

  /** Where the entry needs or leaves keys in the maps, each starts from the entry's own state. That costs more than a run. */
  #tryAll(candidates: readonly Uint8Array[], entry: Entry, { writes }: MapUse): void {
    const { trials, admit } = this.#options;
    const packets = candidates.flatMap((candidate) => admit(candidate) ?? []);
    const size = writes || entry.prelude.length > 0 ? 1 : TRIES_BETWEEN_RESETS;
    for (let at = 0; at < packets.length; at += size) {
      trials.start(entry.prelude);
      trials.tryAll(packets.slice(at, at + size), entry);
    }
  }
}
