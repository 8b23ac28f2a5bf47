/** The answers for one or more runs, as stubs read them from the memory that they share with the test. */
import { NO_EXACT_FEATURES, joinFeatures } from '../rewrite/stubs/features.js';
import type { StubFeatures } from '../rewrite/stubs/features.js';
import { ANSWERS_SIZE, MOCK_STATE_SIZE } from '../rewrite/stubs/mock-memory.js';
import { answerSizeOf } from '../rewrite/stubs/variant.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import type { AnswerRange } from './mock.js';
import { featuresFor, writeAnswer } from './encoded-answer.js';
import type { EncodedAnswer } from './encoded-answer.js';

/** One mock's answers. */
export interface MockAnswers {
  readonly variants: readonly StubVariant[];
  readonly ranges: readonly AnswerRange[];
}

function encodedIn({ answer }: AnswerRange, variant: StubVariant): EncodedAnswer | undefined {
  const encoded = answer.encodedFor(variant);
  return encoded instanceof EbpftestError ? undefined : encoded;
}

function canGive({ mode, bytes, parts }: EncodedAnswer, { features }: StubVariant): boolean | undefined {
  if (mode === 'real') return true;
  return parts.length === 0 && !bytes && !features.constants ? features.results.includes(mode) : undefined;
}

/** The encoded answer that the stub gives to the calls in this range. Missing if the stub lacks a feature for it. */
export function deliveredIn(range: AnswerRange, variant: StubVariant): EncodedAnswer | undefined {
  const encoded = encodedIn(range, variant);
  const able =
    encoded &&
    (canGive(encoded, variant) ??
      joinFeatures(variant.features, featuresFor(variant, encoded, variant.features)) === variant.features);
  return able ? encoded : undefined;
}

/** The variants that lack a feature for these answers, each with the full set of features that it needs. */
export function missingFeatures(all: readonly MockAnswers[]): Map<StubVariant, StubFeatures> {
  const missing = new Map<StubVariant, StubFeatures>();
  for (const { variants, ranges } of all) {
    for (const variant of variants) {
      for (const range of ranges) {
        const encoded = range.guess || deliveredIn(range, variant) ? undefined : encodedIn(range, variant);
        if (encoded)
          missing.set(
            variant,
            joinFeatures(missing.get(variant) ?? variant.features, featuresFor(variant, encoded, variant.features)),
          );
      }
    }
  }
  return missing;
}

/** For the variants in `missing`: the features of stubs that hold just these answers, as constants. */
export function exactFeatures(
  all: readonly MockAnswers[],
  missing: ReadonlyMap<StubVariant, StubFeatures>,
): Map<StubVariant, StubFeatures> {
  const exact = new Map<StubVariant, StubFeatures>();
  for (const { variants, ranges } of all) {
    for (const variant of variants.filter((variant) => missing.has(variant))) {
      const start = { ...NO_EXACT_FEATURES, alwaysSetsOutPointer: variant.features.alwaysSetsOutPointer };
      const encodings = ranges.flatMap((range) => (range.guess ? [] : (encodedIn(range, variant) ?? [])));
      exact.set(
        variant,
        encodings.reduce((sum: StubFeatures, encoded) => joinFeatures(sum, featuresFor(variant, encoded, sum)), start),
      );
    }
  }
  return exact;
}

export function answerTableBytes(all: readonly MockAnswers[]): Uint8Array {
  let at = all.length * MOCK_STATE_SIZE;
  const size = all.reduce((sum, { variants, ranges }) => sum + ranges.length * answerSizeOf(variants), at);
  if (size > ANSWERS_SIZE) {
    throw new EbpftestError(
      'ERR_LIMIT',
      `The answers for one run take ${size} bytes, and there is room for ${ANSWERS_SIZE}. Give repeated answers with times() or mockReturnValue().`,
    );
  }
  const bytes = size < 4096 ? Buffer.allocUnsafe(size).fill(0) : new Uint8Array(size);
  const view = viewOf(bytes);
  all.forEach(({ variants, ranges }, mock) => {
    const answerSize = answerSizeOf(variants);
    let until = 0;
    view.setUint32(mock * MOCK_STATE_SIZE + 8, at, true);
    for (const range of ranges) {
      until = Math.min(until + range.count, 2 ** 62);
      view.setUint32(at, until % 2 ** 32, true);
      view.setUint32(at + 4, until / 2 ** 32, true);
      for (const variant of variants) {
        const encoded = deliveredIn(range, variant);
        if (encoded) writeAnswer(bytes, view, at, variant, encoded);
      }
      at += answerSize;
    }
  });
  return bytes;
}

/** Follows one stub through its answers. */
export class AnswerCursor {
  readonly #ranges: readonly AnswerRange[];
  #index: number;
  #used = 0;

  constructor(ranges: readonly AnswerRange[], from: number) {
    this.#ranges = ranges;
    this.#index = from;
  }

  /** The range that the next call fell in. */
  next(): AnswerRange {
    if (this.#used++ >= this.#ranges[this.#index]!.count) [this.#index, this.#used] = [this.#index + 1, 1];
    return this.#ranges[this.#index]!;
  }
}
