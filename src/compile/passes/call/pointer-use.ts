/** What is known of a function's pointers beyond their C types. */
import type { CType } from '../../../object/ctype.js';

/** What one parameter or member may hold, going by all the code that sets it. Several of these may be true at once. */
export interface PointerUse {
  /** Some code sets it to more than null. If not, what it is never given tells nothing. */
  readonly known: boolean;
  readonly null: boolean;
  readonly context: boolean;
  /** A pointer into the packet. */
  readonly packet: boolean;
  /** The packet's end. */
  readonly end: boolean;
  /** Any other memory, or something that the analysis lost track of. */
  readonly other: boolean;
  readonly maps: readonly string[];
  /** The types that it is seen to point to. */
  readonly types: readonly CType[];
  readonly functions: readonly string[];
  /** The numbers that it is given, unless it is also given something that is no constant. A null pointer is 0. */
  readonly constants: readonly bigint[] | undefined;
  /** It is declared to point into an arena. */
  readonly arena: boolean;
  /** The function orders it against another pointer. */
  readonly compared: boolean;
  /** That other pointer is the packet's end. */
  readonly comparedWithEnd: boolean;
  /** The same for the pointer that it points to. */
  target(): PointerUse;
}

export interface Origins {
  parameter(index: number): PointerUse;
  /** A pointer in a struct that the function can get to. */
  member(struct: CType, name: string): PointerUse;
  /** The names of the programs that call the function, directly or not. */
  programs(): readonly string[];
}

export const UNKNOWN_USE: PointerUse = {
  known: false,
  null: false,
  context: false,
  packet: false,
  end: false,
  other: false,
  maps: [],
  types: [],
  functions: [],
  constants: undefined,
  arena: false,
  compared: false,
  comparedWithEnd: false,
  target: () => UNKNOWN_USE,
};
