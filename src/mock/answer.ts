/** What a test wants a mocked call to get, before it is encoded for a stub. */
import { isDeepStrictEqual } from 'node:util';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { EbpftestError } from '../support/errors.js';
import { outputWritesOf, resultOf } from './encoded-answer.js';
import type { EncodedAnswer } from './encoded-answer.js';

const PASS_ON: EncodedAnswer = { mode: 'real', parts: [] };

/** Each variant of the target encodes it by its own types, and it may fit only some of them. */
export class Answer {
  /** The real function runs. */
  static readonly REAL = new Answer(undefined, () => PASS_ON);

  /** As the test gave it. */
  readonly result: unknown;
  readonly #make: (variant: StubVariant) => EncodedAnswer | undefined;
  readonly #encodings = new Map<string, EncodedAnswer | EbpftestError | undefined>();

  constructor(result: unknown, make: (variant: StubVariant) => EncodedAnswer | undefined) {
    this.result = result;
    this.#make = make;
  }

  /** An undefined result is zero. */
  static of(result: unknown, sets: Readonly<Record<string, unknown>> = {}): Answer {
    return new Answer(result, (variant) => ({ ...resultOf(variant, result), parts: outputWritesOf(variant, sets) }));
  }

  /** Gives an error where the answer does not fit the variant, and nothing where it is not meant for it. */
  encodedFor(variant: StubVariant): EncodedAnswer | EbpftestError | undefined {
    if (this === Answer.REAL) return PASS_ON;
    let encoded = this.#encodings.get(variant.key);
    if (encoded) return encoded;
    try {
      encoded = this.#make(variant);
    } catch (error) {
      if (!(error instanceof EbpftestError)) throw error;
      encoded = error;
    }
    this.#encodings.set(variant.key, encoded);
    return encoded;
  }

  /** Throws unless it fits at least one of them. */
  checked(variants: readonly StubVariant[]): this {
    const encodings = variants.map((variant) => this.encodedFor(variant));
    if (encodings.length > 0 && encodings.every((encoded) => encoded instanceof EbpftestError)) throw encodings[0];
    return this;
  }
}

export function sameEncoding(a: EncodedAnswer, b: EncodedAnswer): boolean {
  return (
    a === b ||
    (a.mode === b.mode &&
      (a.number ?? 0n) === (b.number ?? 0n) &&
      isDeepStrictEqual([a.bytes, a.parts], [b.bytes, b.parts]))
  );
}
