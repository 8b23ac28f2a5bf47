/**
 * Most values that a parser compares or looks up are copied straight from the packet. So we find the value that it saw
 * in the packet, in either byte order, and put the one that it wanted there.
 */
import { copyOf, sameBytes } from '../support/bytes.js';
import { isAddress } from './coverage.js';
import type { Layout } from './layout.js';
import type { Random } from './random.js';
import type { EdgeVisitor, Lookup, Site } from './target.js';

/** The program saw one value where the other would have taken it elsewhere. */
export interface Comparison {
  /** Tells it from the other comparisons of a run, and is the same for its like in other runs. */
  readonly id: string;
  readonly bits: number;
  readonly seen: bigint;
  readonly wanted: bigint;
}

/** Of a loop, only the first turns and the last one are followed. */
const MAX_TURNS = 4;
const MAX_CASES = 256;

/** The comparisons of the run to which `action` hands the visitor, the last first. With `after`, those since that site. */
export function comparisonsDuring(
  sites: readonly Site[],
  after: number | undefined,
  action: (visit: EdgeVisitor) => void,
): Comparison[] {
  const taken: { site: number; left: bigint; right: bigint }[] = [];
  const turns = new Map<number, number>();
  const join = (low: number, high: number): bigint => (BigInt(high) << 32n) | BigInt(low);
  let isBefore = false;
  action((site, leftLow, leftHigh, rightLow, rightHigh) => {
    isBefore ||= site === after;
    if (sites[site]!.bits < 8 || isAddress(leftHigh) || isAddress(rightHigh)) return;
    turns.set(site, (turns.get(site) ?? 0) + 1);
    if (!isBefore) taken.push({ site, left: join(leftLow, leftHigh), right: join(rightLow, rightHigh) });
  });
  const met = new Set<number>();
  return taken.flatMap(({ site, left, right }) => {
    const { bits, constants } = sites[site]!;
    const turn = turns.get(site)!;
    turns.set(site, turn - 1);
    if (turn > MAX_TURNS && met.has(site)) return [];
    met.add(site);
    const one = (seen: bigint, wanted: bigint, which: bigint | string): Comparison => ({
      id: `${site} ${Math.min(turn, MAX_TURNS + 1)} ${which}`,
      bits,
      seen,
      wanted,
    });
    if (constants.length === 0) return [one(left, right, 'left'), one(right, left, 'right')];
    if (constants.length === 1) return [one(left === constants[0] ? right : left, constants[0]!, '')];
    return constants.slice(0, MAX_CASES).map((constant) => one(left, constant, constant));
  });
}

/** Most significant first. */
export function bytesOfNumber(value: bigint, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  for (let i = size - 1, rest = value; i >= 0; i--, rest >>= 8n) bytes[i] = Number(rest & 255n);
  return bytes;
}

/** The sizes that the compared value may have had in the packet, before C widened it. Largest first. */
export function sizesOf({ bits, seen, wanted }: Comparison): number[] {
  const fits = (value: bigint, size: number): boolean =>
    BigInt.asUintN(size * 8, value) === value || BigInt.asUintN(bits, BigInt.asIntN(size * 8, value)) === value;
  return [8, 4, 3, 2, 1].filter((size) => size * 8 <= bits && fits(seen, size) && fits(wanted, size));
}

/** Bytes to write at an offset. */
export type Patch = readonly [at: number, bytes: Uint8Array];

export function patched(packet: Uint8Array, patches: readonly Patch[]): Uint8Array {
  const bytes = copyOf(packet);
  for (const [at, piece] of patches) bytes.set(piece, at);
  return bytes;
}

/** A patch for each place where the packet has `seen`, forwards or backwards. Later places come first. */
function patchesFor(packet: Uint8Array, seen: Uint8Array, wanted: Uint8Array): Patch[] {
  const orders: [Uint8Array, Uint8Array][] = [[seen, wanted]];
  if (seen.length > 1 && seen.length <= 8) orders.push([seen.toReversed(), wanted.toReversed()]);
  const patches: Patch[] = [];
  for (let at = packet.length - seen.length; at >= 0; at--) {
    for (const [from, to] of orders)
      if (packet[at] === from[0] && from.every((byte, i) => packet[at + i] === byte)) patches.push([at, to]);
  }
  return patches;
}

/** The same for a value of which the program masks off the upper bits, as with a VLAN's id. Those stay as they are. */
function maskedPatchesFor(packet: Uint8Array, seen: bigint, wanted: bigint): Patch[] {
  const bits = Math.max(4, (seen | wanted).toString(2).length);
  if (bits >= 32 || bits % 8 === 0) return [];
  const size = Math.ceil(bits / 8);
  const mask = 2 ** (bits % 8) - 1;
  const [from, to] = [bytesOfNumber(seen, size), bytesOfNumber(wanted, size)];
  const patches: Patch[] = [];
  for (let at = packet.length - size; at >= 0; at--) {
    if (packet[at]! > mask && from.every((byte, i) => (packet[at + i]! & (i === 0 ? mask : 255)) === byte))
      patches.push([at, to.with(0, to[0]! | (packet[at]! & ~mask))]);
  }
  return patches;
}

/** A common value such as 0 is in many places, and most of them are not the one. */
const MAX_PLACES = 12;

/** The changes that might turn a comparison. The predicate is not known, so both neighbours of the value are tried too. */
export function patchesForComparison(packet: Uint8Array, comparison: Comparison): Patch[] {
  const { seen, wanted } = comparison;
  const values = [wanted, wanted + 1n, wanted - 1n].filter((value) => value !== seen && value >= 0n);
  const patches = values.flatMap((value) => {
    const exact = sizesOf({ ...comparison, wanted: value }).flatMap((size) =>
      patchesFor(packet, bytesOfNumber(seen, size), bytesOfNumber(value, size)).slice(0, MAX_PLACES),
    );
    return exact.length > 0 && value !== wanted
      ? exact
      : [...exact, ...maskedPatchesFor(packet, seen, value).slice(0, MAX_PLACES)];
  });
  const effectOf = ([at, bytes]: Patch): string =>
    bytes.reduce((text, byte, i) => (byte === packet[at + i] ? text : `${text} ${at + i}:${byte}`), '');
  return [...new Map(patches.map((patch) => [effectOf(patch), patch])).values()];
}

/** Where the program compared the length of the packet from one of its `boundaries` on: the lengths that might turn that. */
export function lengthsForComparison({ packet, boundaries }: Layout, { bits, seen, wanted }: Comparison): number[] {
  const start = packet.length - Number(seen);
  if (bits < 16 || seen === 0n || wanted > 0xffffn || !(start === 0 || boundaries.includes(start))) return [];
  return [0, 1, -1].map((step) => start + Number(wanted) + step).filter((length) => length > 0);
}

/** An IPv6 address, a MAC address, and the sizes of integers. */
const PIECE_SIZES = [16, 8, 6, 4, 2, 1];
const SMALL_PIECE_SIZES = [16, 4, 2, 1];

/**
 * A key is often put together from several fields, which must all change at once. Each piece goes where it came from.
 * Two fields of the key may stand side by side in the packet by chance, so some tries take small pieces only.
 */
function patchesForKey(packet: Uint8Array, { key, stored }: Lookup, random: Random): Patch[] {
  const wanted = random.pick(stored);
  const sizes = random.oneIn(2) ? PIECE_SIZES : SMALL_PIECE_SIZES;
  const patches: Patch[] = [];
  for (let i = 0; i < key.length; i++) {
    if (key[i] === wanted[i]) continue;
    for (const size of sizes) {
      // An address of 16 bytes is aligned to 4 only, so it may start at any of several places.
      const step = Math.min(size === 6 ? 2 : size, 4);
      let found: Patch[] = [];
      let start = i - (i % step);
      for (; start >= 0 && start + size > i; start -= step) {
        const [from, to] = [key.subarray(start, start + size), wanted.subarray(start, start + size)];
        // A long run of zeros is more likely padding than a field.
        if (from.length === size && (size <= 4 || from.some(Boolean)) && !sameBytes(from, to))
          found = patchesFor(packet, from, to);
        if (found.length > 0) break;
      }
      if (found.length === 0) continue;
      patches.push(random.pick(found));
      i = start + size - 1;
      break;
    }
  }
  return patches;
}

const TRIES_FOR_A_LOOKUP = 12;

/** Sets of changes, each of which might make the lookup find one of the stored keys. */
export function patchesForLookup(packet: Uint8Array, lookup: Lookup, random: Random): Patch[][] {
  const tries = Array.from({ length: TRIES_FOR_A_LOOKUP }, () => patchesForKey(packet, lookup, random));
  return [...new Map(tries.map((patches) => [patches.join(';'), patches])).values()].filter(({ length }) => length > 0);
}
