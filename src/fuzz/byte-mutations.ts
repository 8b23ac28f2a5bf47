/** Quick random changes to a packet's bytes and fields. Most inputs are made here, so nothing dissects or builds. */
import { fieldValue, setField } from './layout.js';
import type { FieldPlace, Layout } from './layout.js';
import type { Random } from './random.js';
import type { Patch } from './substitution.js';

/** What a packet may be changed with, besides chance. */
export interface Hints {
  /** Changes that might turn one of the packet's comparisons, or make one of its lookups succeed. Each goes whole. */
  readonly patches: readonly (readonly Patch[])[];
  /** Values that the program compared with or that its maps hold, as bytes in either order. */
  readonly tokens: readonly Uint8Array[];
  /** Those among them that are small numbers. */
  readonly numbers: readonly number[];
}

/** Values at which counts, signs and sums go wrong. */
const EDGE_VALUES = [
  0, 1, 2, 3, 4, 5, 8, 15, 16, 32, 64, 127, 128, 255, 256, 0x7fff, 0x8000, 0xff00, 0xfeff, 0xfffe, 0xffff, 0x7fffffff,
  0x80000000, 0xffffffff,
];

const SLAB_BYTES = 1 << 16;

export class ByteMutator {
  readonly #random: Random;
  readonly #bytes: Uint8Array;
  /** Results are cut from this. An array of their own would take as long to make and collect as a run takes. */
  #slab = new ArrayBuffer(0);
  #slabUsed = 0;
  #length = 0;
  #layout!: Layout;
  #hints!: Hints;

  constructor(random: Random, maxLength: number) {
    this.#random = random;
    this.#bytes = new Uint8Array(maxLength);
  }

  /** The layout's packet with a few changes. Its lengths and checksums are not mended. Copy it to keep it for long. */
  mutate(layout: Layout, hints: Hints): Uint8Array {
    const random = this.#random;
    this.#layout = layout;
    this.#hints = hints;
    this.#bytes.set(layout.packet);
    this.#length = layout.packet.length;
    for (let changes = 1 << random.below(3); changes > 0; changes--) random.pick(this.#mutations)();
    const length = this.#length;
    if (this.#slabUsed + length > this.#slab.byteLength)
      [this.#slab, this.#slabUsed] = [new ArrayBuffer(length + SLAB_BYTES), 0];
    const result = new Uint8Array(this.#slab, this.#slabUsed, length);
    this.#slabUsed += length;
    for (let i = 0; i < length; i++) result[i] = this.#bytes[i]!;
    return result;
  }

  /** Half of them lie in the last header or after it, where a parser that has come this far goes on. */
  #offset(): number {
    const start = this.#random.oneIn(2) ? 0 : Math.min(this.#layout.boundaries.at(-2) ?? 0, this.#length - 1);
    return start + this.#random.below(this.#length - start);
  }

  #field(): FieldPlace | undefined {
    const place = this.#random.pick(this.#layout.fields) as FieldPlace | undefined;
    return place && place.position + place.bits <= this.#length * 8 ? place : undefined;
  }

  /** Another value for a number that is `old` now. */
  #number(old: number, bits: number): number {
    const [random, { numbers }] = [this.#random, this.#hints];
    switch (random.below(5)) {
      case 0:
        return old ^ (1 << random.below(bits));
      case 1:
        return old + (random.oneIn(2) ? 1 : -1) * (1 + random.below(random.oneIn(2) ? 2 : 32));
      case 2:
        return random.pick(EDGE_VALUES);
      case 3:
        return numbers.length > 0 ? random.pick(numbers) + (random.oneIn(2) ? 0 : random.below(3) - 1) : random.word();
      default:
        return random.word();
    }
  }

  #write(at: number, piece: Uint8Array): void {
    for (let i = 0; i < piece.length && at + i < this.#length; i++) this.#bytes[at + i] = piece[i]!;
  }

  /** Makes room for random bytes, as far as there is any. */
  #insert(at: number, wanted: number): void {
    const count = Math.min(wanted, this.#bytes.length - this.#length);
    this.#bytes.copyWithin(at + count, at, this.#length);
    this.#length += count;
    for (let i = 0; i < count; i++) this.#bytes[at + i] = this.#random.word();
  }

  readonly #changeField = (): void => {
    const place = this.#field();
    if (!place) return;
    if ('bits' in place.field)
      return setField(this.#bytes, place, this.#number(fieldValue(this.#bytes, place), place.bits));
    // An address or a list of options: one byte of it.
    const at = place.position / 8 + this.#random.below(place.bits / 8);
    this.#bytes[at] = this.#number(this.#bytes[at]!, 8);
  };

  /** As in a packet from an address to itself, or from a port to the same port. */
  readonly #copyField = (): void => {
    const to = this.#field();
    for (let tries = 0; to && tries < 8; tries++) {
      const from = this.#field();
      if (!from || from === to || from.bits !== to.bits || (from.position | to.position | to.bits) & 7) continue;
      this.#bytes.copyWithin(to.position / 8, from.position / 8, (from.position + from.bits) / 8);
      return;
    }
  };

  readonly #changeByte = (): void => {
    const at = this.#offset();
    this.#bytes[at] = this.#number(this.#bytes[at]!, 8);
  };

  readonly #changeWord = (): void => {
    const [size, little] = [this.#random.oneIn(3) ? 4 : 2, this.#random.oneIn(4)];
    const at = Math.max(0, Math.min(this.#offset(), this.#length - size));
    const byteAt = (i: number): number => (little ? at + size - 1 - i : at + i);
    let value = 0;
    for (let i = 0; i < size; i++) value = value * 256 + this.#bytes[byteAt(i)]!;
    value = this.#number(value, size * 8);
    for (let i = size - 1; i >= 0; i--, value >>>= 8) this.#bytes[byteAt(i)] = value;
  };

  readonly #applyPatch = (): void => {
    const { patches } = this.#hints;
    if (patches.length === 0) return this.#changeField();
    for (const patch of this.#random.pick(patches)) this.#write(patch[0], patch[1]);
  };

  /** Into a field of its size if one is drawn, and otherwise anywhere. */
  readonly #writeToken = (): void => {
    if (this.#hints.tokens.length === 0) return this.#changeByte();
    const token = this.#random.pick(this.#hints.tokens);
    for (let tries = 0; tries < 4; tries++) {
      const place = this.#field();
      if (place?.bits === token.length * 8 && place.position % 8 === 0) return this.#write(place.position / 8, token);
    }
    this.#write(this.#offset(), token);
  };

  /** Often at a header's edge, or one byte from it. */
  readonly #truncate = (): void => {
    const random = this.#random;
    const length = random.oneIn(2) ? random.pick(this.#layout.boundaries) + random.below(3) - 1 : this.#offset();
    this.#length = Math.max(1, Math.min(length, this.#length));
  };

  readonly #extend = (): void => {
    const random = this.#random;
    this.#insert(this.#length, 1 + random.below(random.oneIn(32) ? this.#bytes.length : random.oneIn(2) ? 4 : 48));
  };

  /** Inserts or removes a few bytes, or repeats them, as a list of options needs. */
  readonly #shift = (): void => {
    const [random, at] = [this.#random, this.#offset()];
    const count = Math.min(1 << random.below(4), this.#length - at);
    const how = random.below(3);
    if (how > 0) this.#insert(at, count);
    if (how === 2) this.#bytes.copyWithin(at, at + count, at + 2 * count);
    if (how > 0 || count === this.#length) return;
    this.#bytes.copyWithin(at, at + count, this.#length);
    this.#length -= count;
  };

  /** Each is listed as often as it is to be drawn. */
  readonly #mutations: readonly (() => void)[] = (
    [
      [this.#changeField, 6],
      [this.#changeByte, 4],
      [this.#applyPatch, 3],
      [this.#changeWord, 2],
      [this.#writeToken, 2],
      [this.#copyField, 1],
      [this.#truncate, 1],
      [this.#extend, 1],
      [this.#shift, 1],
    ] as const
  ).flatMap(([mutation, weight]) => Array<() => void>(weight).fill(mutation));
}
