/** The arguments of one call as blocks of memory and the pointers between them. */
import type { CType } from '../../object/ctype.js';
import type { Pointer } from './pointers.js';

export interface Place {
  readonly block: Block;
  readonly offset: number;
}

/** Where a pointer points. A `number` is a bare address, such as that of made-up memory. */
export type Target =
  | { readonly is: 'null' | 'context' | 'end' }
  | { readonly is: 'number'; readonly value: bigint }
  | { readonly is: 'map'; readonly name: string }
  | { readonly is: 'packet'; readonly offset: number }
  | ({ readonly is: 'block' } & Place);

/** One pointer: a parameter, or a member in a block. */
export interface Link {
  /** Its name in errors, such as `trip.tally`. */
  readonly path: string;
  readonly pointer: Pointer;
  readonly given: unknown;
  target: Target;
}

/** What one pointer points to, or several. */
export interface Block {
  readonly path: string;
  readonly type: CType;
  readonly bytes: Uint8Array;
  /** The test's value. */
  readonly given: unknown;
  /** By their offsets. */
  readonly links: Map<number, Link>;
  /** The call updates `given`. */
  writable: boolean;
  /** Functions read past such memory, as they do with a string, and find zeros there. */
  readonly zeroPadded: boolean;
}

/** An object, array or byte array of the test's that stands in a block, as the whole of it or as a member. */
export interface Part extends Place {
  readonly type: CType;
}

export const contains = (whole: Uint8Array, part: Uint8Array): boolean =>
  whole.buffer === part.buffer &&
  part.byteOffset >= whole.byteOffset &&
  part.byteOffset + part.length <= whole.byteOffset + whole.length;

/** A plain `Uint8Array` on the same memory. */
export const bytesFrom = ({ buffer, byteOffset, byteLength }: ArrayBufferView, start = 0): Uint8Array =>
  new Uint8Array(buffer, byteOffset + start, byteLength - start);

/** The structs that calls have read out of a packet or buffer, each with its place and its bytes at that time. */
export const headers = new WeakMap<object, { readonly view: Uint8Array; readonly bytes: Uint8Array }>();
