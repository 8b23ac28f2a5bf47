/** What the runs of a search have reached, and whether the last one reached anything new. */
import type { EdgeVisitor, Site } from './target.js';

/** A site's index times 256, plus bits for what happened there. */
export type Feature = number;

/** The bit for taking an edge so many times in one run. Counts that differ little share one. */
const countBit = (count: number): number => 1 << (count <= 3 ? count - 1 : count < 8 ? 3 : count < 32 ? 4 : 5);
/** The bits for operands that are equal, and that differ by one. Errors by one lie there. */
const [EQUAL, ADJACENT] = [1 << 6, 1 << 7];

export const siteOf = (feature: Feature): number => feature >>> 8;

/** The part of a feature that is about taking its edge and not about its operands, or 0 if there is none. */
export const countsOf = (feature: Feature): Feature => (feature & (EQUAL - 1) ? feature & ~(EQUAL | ADJACENT) : 0);

/** A kernel address differs from run to run, so nothing may depend on one. Small negative numbers are not such. */
export const isAddress = (high: number): boolean => high >= 0xff00_0000 && high !== 0xffff_ffff;

function countOnes(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

const NOTHING: readonly Feature[] = [];

export class Coverage {
  /** How many edges any run has taken. */
  edges = 0;
  /** A site at which the last run's operands differed in fewer bits than any before, or -1. */
  nearestAt = -1;
  readonly #sites: readonly Site[];
  /** By site: whether it has two operands, and the bits of all runs and of the last one. */
  #hasOperands = new Uint8Array();
  #seen = new Uint8Array();
  #bits = new Uint8Array();
  /** How often the last run took it. */
  #counts = new Uint32Array();
  /** By site: the most bits in which its operands have been alike. */
  #likenesses = new Uint8Array();
  /** The sites of the last run, each once, the last first. */
  readonly #taken: number[] = [];
  #takenCount = 0;

  constructor(sites: readonly Site[]) {
    this.#sites = sites;
  }

  /** Forgets the last run. */
  begin(): void {
    for (let i = 0; i < this.#takenCount; i++) this.#counts[this.#taken[i]!] = this.#bits[this.#taken[i]!] = 0;
    this.#takenCount = 0;
    this.nearestAt = -1;
  }

  readonly visit: EdgeVisitor = (site, leftLow, leftHigh, rightLow, rightHigh) => {
    if (site >= this.#counts.length) this.#grow();
    if (this.#counts[site]!++ === 0) this.#taken[this.#takenCount++] = site;
    if (!this.#hasOperands[site] || isAddress(leftHigh) || isAddress(rightHigh)) return;
    const gap = leftHigh === rightHigh ? Math.abs(leftLow - rightLow) : Infinity;
    if (gap <= 1) this.#bits[site]! |= gap === 0 ? EQUAL : ADJACENT;
    const likeness = 64 - countOnes(leftLow ^ rightLow) - countOnes(leftHigh ^ rightHigh);
    if (likeness <= this.#likenesses[site]!) return;
    this.#likenesses[site] = likeness;
    this.nearestAt = site;
  };

  /** What the last run was the first to do, the last first. From now on that counts as seen. */
  takeNew(): readonly Feature[] {
    let found: Feature[] | undefined;
    for (let i = 0; i < this.#takenCount; i++) {
      const site = this.#taken[i]!;
      const fresh = this.#bitsAt(site) & ~this.#seen[site]!;
      if (fresh === 0) continue;
      if (this.#seen[site] === 0) this.edges++;
      this.#seen[site]! |= fresh;
      (found ??= []).push(site * 256 + fresh);
    }
    return found ?? NOTHING;
  }

  /** Whether the last run did all of this. */
  did(features: readonly Feature[]): boolean {
    return features.every((feature) => this.#did(feature));
  }

  /** If the last run did what `anchor` stands for, adds the sites that it took afterwards. Tells whether any was missing. */
  addSitesAfter(anchor: Feature, sites: Set<number>): boolean {
    if (!this.#did(anchor)) return false;
    const { size } = sites;
    for (let i = 0; this.#taken[i] !== siteOf(anchor); i++) sites.add(this.#taken[i]!);
    return sites.size > size;
  }

  #did(feature: Feature): boolean {
    return (this.#bitsAt(siteOf(feature)) & feature & 255) === (feature & 255);
  }

  #grow(): void {
    const sites = this.#sites;
    const grown = (old: ArrayLike<number>): number[] => Array.from(sites, (_, site) => old[site] ?? 0);
    this.#hasOperands = Uint8Array.from(sites, ({ bits, constants }) => Number(bits > 1 && constants.length <= 1));
    this.#seen = Uint8Array.from(grown(this.#seen));
    this.#bits = Uint8Array.from(grown(this.#bits));
    this.#counts = Uint32Array.from(grown(this.#counts));
    this.#likenesses = Uint8Array.from(grown(this.#likenesses));
  }

  #bitsAt(site: number): number {
    const count = this.#counts[site]!;
    return count === 0 ? 0 : this.#bits[site]! | countBit(count);
  }
}
