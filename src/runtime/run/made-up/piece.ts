/** One piece of made-up memory: what the test gave, and the block of the heap that holds it while programs run. */
import type { Addresses } from '../../../kernel/addresses.js';
import { viewOf } from '../../../support/bytes.js';
import type { MadeUp } from '../../../values/made-up.js';
import { allocate, keepAll, merge } from './heap.js';
import type { Allocation } from './heap.js';
import type { Margins } from './margins.js';

export type Space = keyof Addresses;

/** Bytes, and the pointers that are to be written among them once their targets have addresses. */
export interface Content {
  readonly bytes: Uint8Array;
  readonly links: Map<number, MadeUp>;
}

/** Content of which only the bits in `mask` count. */
export interface Patch extends Content {
  readonly mask: Uint8Array;
}

export function linked({ bytes, links }: Content): Uint8Array {
  for (const [offset, pointer] of links) viewOf(bytes).setBigUint64(offset, pointer.locate(), true);
  return bytes;
}

export class Piece {
  /** What the test gave. What programs write is not in it, and is gone once the block is freed. */
  readonly content: () => Content;
  readonly #space: Space;
  readonly #margins: () => Margins;
  #block: Allocation | undefined;

  constructor(space: Space, content: () => Content, margins: () => Margins) {
    this.content = content;
    this.#space = space;
    this.#margins = margins;
  }

  /** Puts it in the heap, if it is not there yet, and gives its address. */
  locate(): bigint {
    return this.#placed().addresses[this.#space];
  }

  read(offset: number, length: number): Uint8Array {
    return this.#placed().read(offset, length);
  }

  /** Leaves all other bits as they are, also those that a program has written. */
  change(offset: number, patch: Patch): void {
    const { bytes, links } = this.content();
    const block = this.#block;
    if (block?.lease.valid) {
      block.write(offset, linked(patch), patch.mask);
      // What it now points to must last as long as it does.
      if (block.lease.kept) keepAll();
    }
    merge(bytes.subarray(offset), patch.bytes, patch.mask);
    for (const at of links.keys())
      if (patch.mask.subarray(Math.max(at - offset, 0), Math.max(at - offset + 8, 0)).some(Boolean)) links.delete(at);
    for (const [at, pointer] of patch.links) links.set(offset + at, pointer);
  }

  #placed(): Allocation {
    if (this.#block?.lease.valid) return this.#block;
    const content = this.content();
    // The block comes first, since what it points to may point back.
    const block = (this.#block = allocate(content.bytes.length, this.#margins()));
    try {
      block.write(0, linked(content));
    } catch (error) {
      this.#block = undefined;
      throw error;
    }
    return block;
  }
}
