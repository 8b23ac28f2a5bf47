/** The things that can be mocked, and the forms that their stubs take. */
import type { Prototype } from '../../object/ctype-from-btf.js';
import type { StubFeatures, AnswerLayout } from './features.js';
import type { Signature } from './capture.js';

/** A function, program, helper or kfunc whose calls go to a stub. */
export interface Target {
  readonly name: string;
  readonly kind: 'function' | 'program' | 'helper' | 'kfunc';
  /** What runs when the test gives no answer: nothing, the target itself, or the function named in `fake`. */
  readonly role: 'mock' | 'spy' | 'fake';
  readonly fake?: string;
  readonly prototype: Prototype;
  /** For a function that takes a pack: how many slots come before its first parameter. */
  readonly pack: number | undefined;
  /** The least and the most that its callers may count on it to return. */
  readonly resultRange?: readonly [bigint, bigint];
  /** By parameter: why a write through it would go unnoticed. */
  readonly unwritable: readonly (string | undefined)[];
}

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
  readonly layout: AnswerLayout;
  /** The verifier allows no result but 0 to this. */
  readonly maxResult: number | undefined;
  /** The outputs and result that a caller compares with another pointer, as it would with the end of the packet. */
  readonly compared: Set<number | 'result'>;
  /** Where its part starts in each of the target's answers. */
  readonly offset: number;
}

/** Each answer starts with a word that says up to which call it holds. */
const ANSWER_HEADER_SIZE = 8;

export function answerSizeOf(variants: readonly StubVariant[]): number {
  return variants.reduce((size, { layout }) => size + layout.size, ANSWER_HEADER_SIZE);
}
