/** The answers for one or more runs, as stubs read them from the memory that they share with the test. */
import { AnswerPart, indexOfShape } from '../rewrite/stubs/features.js';
import { FIFTH, MOCK_STATE_SIZE } from '../rewrite/stubs/mock-memory.js';
import { answerSizeOf } from '../rewrite/stubs/variant.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { shapeFor } from './encoded-answer.js';
import type { EncodedAnswer } from './encoded-answer.js';
import type { AnswerRange } from './mock.js';

/** The answers end where the next part of that memory starts. */
const ROOM = FIFTH;

/** One mock's answers. */
export interface MockAnswers {
  readonly variants: readonly StubVariant[];
  readonly ranges: readonly AnswerRange[];
}

/** Missing if the answer does not fit the variant. */
export function encodedIn({ answer }: AnswerRange, variant: StubVariant): EncodedAnswer | undefined {
  const encoded = answer.encodedFor(variant);
  return encoded instanceof EbpftestError ? undefined : encoded;
}

/** What tells the stub to give this answer. Missing if it cannot. */
function shapeWordOf(encoded: EncodedAnswer, { features }: StubVariant): number | undefined {
  const shape = shapeFor(encoded, features.exact);
  const index = shape ? indexOfShape(features, shape) : -1;
  return index === undefined ? undefined : index + 1;
}

/** The encoded answer that the stub gives to the calls in this range. Missing if the stub lacks its shape. */
export function deliveredIn(range: AnswerRange, variant: StubVariant): EncodedAnswer | undefined {
  const encoded = encodedIn(range, variant);
  return encoded && shapeWordOf(encoded, variant) !== undefined ? encoded : undefined;
}

export function answerTableBytes(all: readonly MockAnswers[]): Uint8Array {
  let at = all.length * MOCK_STATE_SIZE;
  const size = all.reduce((sum, { variants, ranges }) => sum + ranges.length * answerSizeOf(variants), at);
  if (size > ROOM) {
    throw new EbpftestError(
      'ERR_LIMIT',
      `The answers for one run take ${size} bytes, and there is room for ${ROOM}. Give repeated answers with times() or mockReturnValue().`,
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
        if (!encoded) continue;
        const part = at + variant.offset;
        view.setUint32(part + AnswerPart.SHAPE, shapeWordOf(encoded, variant)!, true);
        if (encoded.number) view.setBigUint64(part + AnswerPart.NUMBER, encoded.number, true);
        bytes.set(encoded.data, part + AnswerPart.DATA);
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
