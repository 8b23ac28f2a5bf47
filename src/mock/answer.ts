import { isDeepStrictEqual } from 'node:util';
import type { Variant } from '../rewrite/variant.js';
import { EbpftestError } from '../support/errors.js';
import { partsOf, resultOf } from './reply.js';
import type { Reply } from './reply.js';

const PASS_ON: Reply = { mode: 'real', parts: [] };

/** What the test wants a call to get. Each variant of the target may make something else of it, or nothing. */
export class Answer {
  /** The real function runs. */
  static readonly REAL = new Answer(undefined, () => PASS_ON);

  /** As the test gave it. */
  readonly result: unknown;
  readonly #make: (variant: Variant) => Reply | undefined;
  readonly #replies = new Map<string, Reply | EbpftestError | undefined>();

  constructor(result: unknown, make: (variant: Variant) => Reply | undefined) {
    this.result = result;
    this.#make = make;
  }

  /** An undefined result is zero. */
  static of(result: unknown, sets: Readonly<Record<string, unknown>> = {}): Answer {
    return new Answer(result, (variant) => ({ ...resultOf(variant, result), parts: partsOf(variant, sets) }));
  }

  /** Gives an error where the answer does not fit the variant, and nothing where it is not meant for it. */
  replyFor(variant: Variant): Reply | EbpftestError | undefined {
    if (this === Answer.REAL) return PASS_ON;
    let reply = this.#replies.get(variant.key);
    if (reply) return reply;
    try {
      reply = this.#make(variant);
    } catch (error) {
      if (!(error instanceof EbpftestError)) throw error;
      reply = error;
    }
    this.#replies.set(variant.key, reply);
    return reply;
  }

  /** Throws unless it fits at least one of them. */
  checked(variants: readonly Variant[]): this {
    const replies = variants.map((variant) => this.replyFor(variant));
    if (replies.length > 0 && replies.every((reply) => reply instanceof EbpftestError)) throw replies[0];
    return this;
  }
}

export function sameReply(a: Reply, b: Reply): boolean {
  return (
    a === b ||
    (a.mode === b.mode &&
      (a.number ?? 0n) === (b.number ?? 0n) &&
      isDeepStrictEqual([a.bytes, a.parts], [b.bytes, b.parts]))
  );
}
