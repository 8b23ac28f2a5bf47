/** The answers for one or more runs, as they stand in the scratchpad. */
import { NO_EXACT_ABILITIES, joinAbilities } from '../rewrite/abilities.js';
import type { Abilities } from '../rewrite/abilities.js';
import { ANSWERS_SIZE, MOCK_STATE_SIZE } from '../rewrite/scratchpad.js';
import { answerSizeOf } from '../rewrite/variant.js';
import type { Variant } from '../rewrite/variant.js';
import { viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import type { Stretch } from './mock.js';
import { abilitiesFor, writeReply } from './reply.js';
import type { Reply } from './reply.js';

/** One mock's answers. */
export interface Lines {
  readonly variants: readonly Variant[];
  readonly stretches: readonly Stretch[];
}

function replyOf({ answer }: Stretch, variant: Variant): Reply | undefined {
  const reply = answer.replyFor(variant);
  return reply instanceof EbpftestError ? undefined : reply;
}

function canGive({ mode, bytes, parts }: Reply, { abilities }: Variant): boolean | undefined {
  if (mode === 'real') return true;
  return parts.length === 0 && !bytes && !abilities.constants ? abilities.results.includes(mode) : undefined;
}

/** The reply that a stub gives in this stretch, if it can give it. */
export function deliveredIn(stretch: Stretch, variant: Variant): Reply | undefined {
  const reply = replyOf(stretch, variant);
  const able =
    reply &&
    (canGive(reply, variant) ??
      joinAbilities(variant.abilities, abilitiesFor(variant, reply, variant.abilities)) === variant.abilities);
  return able ? reply : undefined;
}

/** The variants that must learn something for these answers, with all that they then can do. */
export function missingAbilities(all: readonly Lines[]): Map<Variant, Abilities> {
  const missing = new Map<Variant, Abilities>();
  for (const { variants, stretches } of all) {
    for (const variant of variants) {
      for (const stretch of stretches) {
        const reply = stretch.guess || deliveredIn(stretch, variant) ? undefined : replyOf(stretch, variant);
        if (reply)
          missing.set(
            variant,
            joinAbilities(missing.get(variant) ?? variant.abilities, abilitiesFor(variant, reply, variant.abilities)),
          );
      }
    }
  }
  return missing;
}

/** The same as `missing`, with stubs that hold just these answers, as constants. */
export function exactAbilities(
  all: readonly Lines[],
  missing: ReadonlyMap<Variant, Abilities>,
): Map<Variant, Abilities> {
  const exact = new Map<Variant, Abilities>();
  for (const { variants, stretches } of all) {
    for (const variant of variants.filter((variant) => missing.has(variant))) {
      const start = { ...NO_EXACT_ABILITIES, alwaysLends: variant.abilities.alwaysLends };
      const replies = stretches.flatMap((stretch) => (stretch.guess ? [] : (replyOf(stretch, variant) ?? [])));
      exact.set(
        variant,
        replies.reduce((sum: Abilities, reply) => joinAbilities(sum, abilitiesFor(variant, reply, sum)), start),
      );
    }
  }
  return exact;
}

export function scriptBytes(all: readonly Lines[]): Uint8Array {
  let at = all.length * MOCK_STATE_SIZE;
  const size = all.reduce((sum, { variants, stretches }) => sum + stretches.length * answerSizeOf(variants), at);
  if (size > ANSWERS_SIZE) {
    throw new EbpftestError(
      `The answers for one run take ${size} bytes, and there is room for ${ANSWERS_SIZE}. Give repeated answers with times() or mockReturnValue().`,
    );
  }
  const bytes = size < 4096 ? Buffer.allocUnsafe(size).fill(0) : new Uint8Array(size);
  const view = viewOf(bytes);
  all.forEach(({ variants, stretches }, mock) => {
    const answerSize = answerSizeOf(variants);
    let until = 0;
    view.setUint32(mock * MOCK_STATE_SIZE + 8, at, true);
    for (const stretch of stretches) {
      until = Math.min(until + stretch.count, 2 ** 62);
      view.setUint32(at, until % 2 ** 32, true);
      view.setUint32(at + 4, until / 2 ** 32, true);
      for (const variant of variants) {
        const reply = deliveredIn(stretch, variant);
        if (reply) writeReply(bytes, view, at, variant, reply);
      }
      at += answerSize;
    }
  });
  return bytes;
}

/** Follows one stub through its answers. */
export class Prompter {
  readonly #stretches: readonly Stretch[];
  #index: number;
  #used = 0;

  constructor(stretches: readonly Stretch[], from: number) {
    this.#stretches = stretches;
    this.#index = from;
  }

  /** The stretch that the next call fell in. */
  next(): Stretch {
    if (this.#used++ >= this.#stretches[this.#index]!.count) [this.#index, this.#used] = [this.#index + 1, 1];
    return this.#stretches[this.#index]!;
  }
}
