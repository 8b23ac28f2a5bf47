/** The things that can be mocked, and the forms that their stubs take. */
import type { Prototype } from '../../object/ctype-from-btf.js';
import type { CType } from '../../object/ctype.js';
import type { FunctionFacts } from '../../object/inlined.js';
import type { Signature } from './capture.js';
import { answerPartSize } from './features.js';
import type { StubFeatures } from './features.js';

/** The functions that an edit to the C's IR has put around each call of a spied function, which stays where it is. */
export interface SpyHooks {
  /** Takes the arguments, before the real call. */
  readonly enter: string;
  /** Takes the result, after it. */
  readonly leave: string;
  /** Tells whether the test answers the call. If so, `answer` is called in place of all the rest. Both may be missing. */
  readonly asked?: string;
  readonly answer?: string;
}

/** What a `void *` points to, where all the C that sets it agrees on that. */
export type VoidTarget = CType | 'context' | undefined;

export interface VoidPointers {
  parameter(index: number): VoidTarget;
  member(struct: CType, name: string): VoidTarget;
}

/** A function, program, helper or kfunc whose calls go to a stub. A function that is only declared counts as a kfunc. */
export interface Target {
  readonly name: string;
  /** For a helper: the name that the project declares for it, if the test used that. */
  readonly alias?: string;
  readonly kind: 'function' | 'program' | 'helper' | 'kfunc';
  /** What runs when the test gives no answer: nothing, the target itself, or the function named in `fake`. */
  readonly role: 'mock' | 'spy' | 'fake';
  readonly fake?: string;
  readonly hooks?: SpyHooks;
  /** Its callers have no code after a call of it, so an answer ends the run. */
  readonly neverReturns?: boolean;
  readonly prototype: Prototype;
  /** For a function that takes a pack: how many slots come before its first parameter. */
  readonly pack: number | undefined;
  /** The least and the most that its callers may count on it to return. */
  readonly resultRange?: readonly [bigint, bigint];
  /** By parameter: why a write through it would go unnoticed. */
  readonly unwritable: readonly (string | undefined)[];
  /** By parameter that points to a function: the functions that it may be. */
  readonly functionNames?: readonly (readonly string[] | undefined)[];
  /** The parameters, and the result, that the C declares to point into an arena. */
  readonly arenaPointers?: readonly (number | 'result')[];
  /** What the DWARF of each object that has the function says of it. */
  readonly dwarf?: () => readonly FunctionFacts[];
  /** For a function that is only declared: the names that the C gives its parameters. */
  readonly declaredNames?: () => readonly (string | undefined)[];
  /** A struct of the C by its tag or typedef. An object's BTF may only declare one that a member points to. */
  readonly typeNamed?: (name: string) => CType | undefined;
  readonly voidPointers?: VoidPointers;
}

/** The function, helper or kfunc that is called once for each call of the target. */
export const entryOf = ({ name, hooks }: Pick<Target, 'name' | 'hooks'>): string => hooks?.enter ?? name;

/** For messages. It also stands for a stub's source in the verifier's log. */
export const describeTarget = ({ role, name }: Target): string =>
  `the ${role} ${role === 'spy' ? 'on' : 'of'} ${name}()`;

/**
 * A target as some of its calls see it. What is recorded, and what an answer may be, depend on the type of the program
 * and on the map that is passed.
 */
export interface StubVariant {
  /** Its number in the log. */
  readonly id: number;
  /** Stays the same when the object is rewritten with other features. */
  readonly key: string;
  readonly target: Target;
  readonly signature: Signature;
  readonly features: StubFeatures;
  /** It may be called under a spin lock, and so records without helpers. */
  readonly underLock: boolean;
  /** Present where the program has an arena: the parameters, and the result, that point into it. */
  readonly inArena?: readonly (number | 'result')[];
  /** The verifier allows no result but 0 to this. */
  readonly maxResult: number | undefined;
  /** The outputs and result that a caller compares with another pointer, as it would with the end of the packet. */
  readonly compared: Set<number | 'result'>;
  /** Where its part starts in each of the target's answers. */
  readonly offset: number;
  /** The tag of the context's struct. */
  readonly contextTag: string | undefined;
  /** What its stubs can hand out pointers to. A function that is not given the context leaves its stub with neither. */
  readonly reaches: Set<'context' | 'packet'>;
  /** The names of the object's maps. */
  readonly maps: readonly string[];
  /** What a pointer to this type points to in memory: defined in full, and laid out as the kernel does if it is the kernel's. */
  readonly inMemory: (type: CType) => CType;
  /** The places in the C of all calls of stubs, as `file:line`, by their numbers in the log. */
  readonly places: readonly (string | undefined)[];
}

/** Each answer starts with a word that says up to which call it holds. */
const ANSWER_HEADER_SIZE = 8;

export function answerSizeOf(variants: readonly StubVariant[]): number {
  return variants.reduce((size, { features }) => size + answerPartSize(features), ANSWER_HEADER_SIZE);
}
