/** What the guards around a call's arguments hold. A write goes unseen if it stores the byte that is there already. */

/** Bytes that programs seldom write, in an order that no counter follows. Neither they nor their inverses are 0 or 0xff. */
const CANDIDATES = Array.from({ length: 128 }, (_, index) => 0x80 + ((0x27 + 45 * index) % 128)).filter(
  (byte) => byte !== 0x80 && byte !== 0xff,
);
/** Primes, so that neither the size of an element nor `SHIFT` brings the same byte round soon. */
const PERIODS = [113, 61, 31, 13, 7];
/** How far the pattern of one block is ahead of that of the block before. */
const SHIFT = 17;

/** The bytes differ from place to place and from block to block, so that a copy from one guard to another shows. */
export class GuardPattern {
  readonly #bytes: Uint8Array;

  /** It avoids the bytes that the function is given, as far as those leave a choice. */
  constructor(given: readonly Uint8Array[]) {
    const isGiven = new Uint8Array(256);
    for (const bytes of given) for (let at = 0; at < bytes.length; at++) isGiven[bytes[at]!] = 1;
    const free = CANDIDATES.filter((byte) => !isGiven[byte]);
    const period = PERIODS.find((one) => one <= free.length);
    this.#bytes = Uint8Array.from(period ? free.slice(0, period) : CANDIDATES.slice(0, PERIODS[0]));
  }

  /** Fills the room of the block with this index. */
  fill(room: Uint8Array, index: number, inverted: boolean): void {
    const [bytes, mask] = [this.#bytes, inverted ? 0xff : 0];
    for (let at = 0; at < bytes.length; at++) room[at] = bytes[(at + index * SHIFT) % bytes.length]! ^ mask;
    for (let filled = bytes.length; filled < room.length; filled *= 2) room.copyWithin(filled, 0, filled);
  }
}
