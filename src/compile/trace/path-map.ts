/**
 * What the markers of a traced C file mean. A run logs only the ways that it takes, so this also holds the outline of
 * each function, from which the lines in between follow.
 */
import type { Place } from '../instrument/places.js';

export type Operator = '==' | '!=' | '<' | '<=' | '>' | '>=';

/** How the operands of a comparison are read. */
export interface OperandType {
  readonly kind: 'integer' | 'bool' | 'pointer';
  /** The width in which they are compared. */
  readonly bits: number;
  readonly signed: boolean;
  /** The size in bytes of the `__be16`, `__be32` or `__be64` that is compared, if one is. */
  readonly bigEndian?: number;
  readonly enumerators?: ReadonlyMap<bigint, string>;
}

export interface Comparison {
  readonly place: Place;
  readonly operator: Operator | 'switch';
  readonly type: OperandType;
  /** Each is a constant, is in the log, or is unknown. Of a bool or a pointer, only whether it is zero is known. */
  readonly left: bigint | 'logged' | undefined;
  readonly right: bigint | 'logged' | undefined;
  /** The C has no operator here, as in `if (x)` and `if (!x)`. */
  readonly implicit: boolean;
  /** The C has a `!` before it. */
  readonly negated: boolean;
  /** It decides a branch of its function, and is not merely stored or returned. */
  readonly choosesWay: boolean;
  /** For a `switch`. */
  readonly cases?: readonly bigint[];
}

/** The name of an input that stands for the function's last branch, which has chosen the side of a `?:` or `&&`. */
export const LAST_BRANCH = 'last branch';

/**
 * How the C gets to some memory: a variable and then each field, as in `ctx/state#2/fwd#0`. `[]` stands for an index, and
 * `?` for a start that is no variable.
 */
export type Spelling = string;

/** A parameter has a name of its own in the IR, and another for the variable that holds it. */
export const spellingOfVariable = (name: string): Spelling => name.slice(1).replace(/\.addr$/, '');

export interface Input {
  /** That of a local variable, a parameter or a call's result in the IR, or else a spelling. */
  readonly name: string;
  /** It is a pointer, and what it points to is read. */
  readonly isFollowed: boolean;
}

/** What a value is made from. */
export interface Source {
  readonly kind: 'constant' | 'copy' | 'computed';
  readonly inputs: readonly Input[];
}

export type Step =
  | { readonly kind: 'line'; readonly place: Place }
  | {
      readonly kind: 'call';
      /** A function's name or a helper's number. It is missing where the IR does not show what is called. */
      readonly callee: string | number | undefined;
      readonly place: Place | undefined;
      readonly args: readonly { readonly source: Source; readonly spelling: Spelling }[];
      /** The name of its result, or nothing. */
      readonly result: string;
    }
  | { readonly kind: 'assign'; readonly variable: string; readonly source: Source; readonly place: Place | undefined }
  /** A store to other memory than a local variable. */
  | { readonly kind: 'store'; readonly spelling: Spelling; readonly source: Source; readonly place: Place | undefined }
  /** A call may have changed what these lead to, and the variables whose addresses are taken. */
  | { readonly kind: 'overwrite'; readonly spellings: readonly Spelling[] }
  /** Clang notes where to go on after the end of a scope. */
  | { readonly kind: 'cleanup'; readonly value: number }
  /** A run is known to have got past here only when the log has this site. */
  | { readonly kind: 'site'; readonly site: number };

export interface PathBlock {
  readonly steps: readonly Step[];
  /**
   * The next block's index, or those for each value of the last `cleanup`. At a `branch`, the log tells. A way that is
   * `unmarked` was taken unless the log has the other.
   */
  readonly next:
    | number
    | { readonly kind: 'cleanup'; readonly cases: ReadonlyMap<number, number>; readonly otherwise: number }
    | { readonly kind: 'unmarked'; readonly way: PathSite }
    | 'branch'
    | 'return';
  readonly successors: readonly number[];
  /** The value that it returns or branches on, and where. */
  readonly source: Source | undefined;
  readonly place: Place | undefined;
}

export interface PathFunction {
  /** Its name in the IR. */
  readonly id: string;
  readonly name: string;
  readonly isProgram: boolean;
  /** It is libbpf's wrapper around the function that the user wrote. */
  readonly isWrapper: boolean;
  readonly parameters: readonly string[];
  readonly variables: readonly string[];
  /** The local variables whose addresses are taken. */
  readonly exposed: readonly string[];
  readonly blocks: readonly PathBlock[];
}

/** What one marker stands for. */
export interface PathSite {
  /** A function's start; a way out of a block; or a point among a block's steps. */
  readonly kind: 'entry' | 'way' | 'point';
  readonly fn: PathFunction;
  readonly block: number;
  /** Its index among the block's steps, or their number for a way. */
  readonly step: number;
  /** The block that a way leads to. */
  readonly to?: number;
  readonly comparison?: Comparison;
  /** What the comparison gave, where the way shows it. Otherwise it follows from the operands. */
  readonly outcome?: boolean;
  /** How many operands its marker has. */
  readonly operands: number;
}

/** By the index in a marker's number. */
export type PathMap = readonly PathSite[];
