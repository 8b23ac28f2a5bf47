/** What a test wants a mocked call to get, before it is encoded for a stub. */
import { isDeepStrictEqual } from 'node:util';
import { keyOfShape } from '../rewrite/stubs/features.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { EbpftestError } from '../support/errors.js';
import { encodeAnswer, outputWritesOf, resultOf } from './encoded-answer.js';
import type { EncodedAnswer } from './encoded-answer.js';
import type { AnsweredCall } from './pointees.js';
import type { RunPacket } from './run-packet.js';

const PASS_ON: EncodedAnswer = { shape: undefined, number: 0n, data: new Uint8Array(0), writes: [] };

/** Gives nothing where the answer is not meant for the call's variant. */
type Encoder = (call: AnsweredCall) => EncodedAnswer | undefined;

type Encoding = EncodedAnswer | EbpftestError | undefined;

/** Throws if the target's stubs can only record. */
export function checkAnswerable({ target: { name, hooks } }: StubVariant): void {
  if (!hooks || hooks.answer) return;
  throw new EbpftestError(
    'ERR_ANSWER',
    `The spy on ${name}() cannot take an answer: the program does not compile or load with a way round the real function. Mock it instead.`,
  );
}

/** Each variant of the target encodes it by its own types, and it may fit only some of them. */
export class Answer {
  /** The real function runs. */
  static readonly REAL = new Answer(undefined, () => PASS_ON);

  /** As the test gave it. */
  readonly result: unknown;
  readonly #encode: Encoder;
  readonly #packet: RunPacket | undefined;
  readonly #encodings = new Map<string, Encoding>();
  /** Present if the encodings depend on the run's packet. */
  #encodedFor: { readonly bytes: Uint8Array | undefined } | undefined;

  constructor(result: unknown, encode: Encoder, packet?: RunPacket) {
    this.result = result;
    this.#encode = encode;
    this.#packet = packet;
  }

  /** An undefined result is zero. */
  static of(result: unknown, sets: Readonly<Record<string, unknown>> = {}, packet?: RunPacket): Answer {
    return new Answer(result, (call) => encodeAnswer(resultOf(call, result), outputWritesOf(call, sets)), packet);
  }

  /** Gives an error where the answer does not fit the variant, and nothing where it is not meant for it. */
  encodedFor(variant: StubVariant): Encoding {
    if (this === Answer.REAL) return PASS_ON;
    if (this.#encodedFor && this.#encodedFor.bytes !== this.#packet?.bytes) this.#encodings.clear();
    let encoded = this.#encodings.get(variant.key);
    if (encoded) return encoded;
    encoded = this.#tryEncoding(variant, (bytes) => {
      this.#encodedFor = { bytes: this.#packet?.bytes };
      return this.#packet?.placeOf(bytes);
    });
    this.#encodings.set(variant.key, encoded);
    return encoded;
  }

  /** Throws unless it fits at least one of them. */
  checked(variants: readonly StubVariant[]): this {
    const errors = variants.map((variant) => {
      const encoded = this.encodedFor(variant);
      // Its bytes may yet turn out to be a part of the next run's packet.
      const mayFit = (): boolean =>
        !(this.#tryEncoding(variant, () => ({ offset: 0, isEnd: false })) instanceof EbpftestError);
      return encoded instanceof EbpftestError && !mayFit() ? encoded : undefined;
    });
    if (errors.length > 0 && errors.every(Boolean)) throw errors[0];
    return this;
  }

  #tryEncoding(variant: StubVariant, placeInPacket: AnsweredCall['placeInPacket']): Encoding {
    try {
      checkAnswerable(variant);
      return this.#encode({ variant, placeInPacket });
    } catch (error) {
      if (!(error instanceof EbpftestError)) throw error;
      return error;
    }
  }
}

export function sameEncoding(a: EncodedAnswer, b: EncodedAnswer): boolean {
  if (a === b || !a.shape || !b.shape) return a.shape === b.shape;
  return a.number === b.number && keyOfShape(a.shape) === keyOfShape(b.shape) && isDeepStrictEqual(a.data, b.data);
}
