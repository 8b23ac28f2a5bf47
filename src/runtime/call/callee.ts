/** A C function that a test calls: its parameters, and the program that calls it. */
import type { Entry } from '../../compile/passes/call/entries.js';
import type { ProgramType } from '../../kernel/program-types.js';
import type { CType, StructType } from '../../object/ctype.js';
import type { CallerProgram } from '../../rewrite/call/caller.js';
import type { Pointer } from './pointers.js';

export interface Parameter {
  readonly name: string;
  readonly type: CType;
  /** Missing where it is no pointer. */
  readonly pointer: Pointer | undefined;
  /** It is a value that is passed by its address. */
  readonly inMemory: boolean;
  /** The function is seen never to write through it. */
  readonly onlyRead: boolean;
  /** It is seen to write through it. With neither of these, it hands the pointer on. */
  readonly written: boolean;
}

/** The C types that a function's arguments are made of. */
export interface CalleeTypes {
  /** The layout that the function finds behind a pointer to this type. */
  layoutOf(type: CType): CType;
  /** Whether it is a struct of the kernel's, whose pointers the function reads as numbers. */
  isKernels(type: CType): boolean;
  named(name: string): CType;
  /** By the index of the member. */
  pointersIn(struct: StructType): readonly (Pointer | undefined)[];
}

export interface Callee extends CallerProgram {
  /** The type of the program that calls it. */
  readonly type: ProgramType;
  readonly parameters: readonly Parameter[];
  readonly resultType: CType;
  /** One for each set of arguments that the function had to be compiled for. From an object, it is its own entry. */
  readonly entries: readonly Entry[];
  readonly types: CalleeTypes;
  /** Its own code names an arena, so a pointer into one cannot be given ordinary memory. */
  readonly usesArena: boolean;
  /** It follows pointers into an arena that it does not name, and gets ordinary memory for them. */
  readonly castsPointers: boolean;
  /** It is called as plain XDP, and may read the `egress_ifindex` of the devmap program that it belongs to. */
  readonly readsEgress: boolean;
  /** How much of the stack the function leaves to its arguments. */
  readonly freeStack: number;
}
