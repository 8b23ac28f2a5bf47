/**
 * What a stub can do besides recording. Each feature makes the verifier assume that it is used, which a caller may not
 * be ready for: a field that may be written is no longer known, a result that may be null must be checked. So a stub
 * starts with the fewest, and its program is loaded again when a test gives an answer that needs more.
 */
import type { CType } from '../../object/ctype.js';
import { Cursor } from '../../support/cursor.js';
import type { Capture, Signature } from './capture.js';

/** What stands in an answer's first word. */
export const AnswerMode = { real: 0, null: 1, number: 2, memory: 3 } as const;
export type ResultMode = Exclude<keyof typeof AnswerMode, 'real'>;

/** One way of writing through a parameter. */
export interface Write {
  readonly parameter: number;
  /** Which bits of the pointee come from the answer, in hex. */
  readonly mask: string;
  /** Pointers in the pointee that move by so many bytes, and so stay pointers. */
  readonly moves: readonly (readonly [offset: number, distance: number])[];
  /** The pointee is itself a pointer, and is made to point at the answer's bytes. */
  readonly setsOutPointer: boolean;
  /** For an exact stub: the bytes themselves, in hex. */
  readonly value?: string;
}

export interface StubFeatures {
  /** The kinds of result that it can give. A spy with none always runs the real function. */
  readonly results: readonly ResultMode[];
  /** How many bytes a result of unknown type may point to. */
  readonly resultSize: number;
  readonly writes: readonly Write[];
  /** By parameter: how many bytes it can put in a buffer. */
  readonly buffers: Readonly<Record<number, number>>;
  /** It sets every pointer to a pointer to made-up memory, even unasked, since its callers follow it unchecked. */
  readonly alwaysSetsOutPointer: boolean;
  /**
   * Present in an exact stub, whose code holds its numbers and what it writes as constants. That is for a caller that
   * counts on their bounds, as on those of an index or a verdict.
   */
  readonly constants?: readonly string[];
}

export const NO_FEATURES: StubFeatures = {
  results: [],
  resultSize: 0,
  writes: [],
  buffers: {},
  alwaysSetsOutPointer: false,
};

export const isPointerResult = ({ as }: Capture): boolean => as === 'pointee' || as === 'address' || as === 'string';

/** What a pointer to a pointer leads to in the end, if that has a size. */
export function outPointeeOf(capture: Capture): CType | undefined {
  const type =
    capture.as === 'pointee' && capture.writable && capture.type.kind === 'pointer' ? capture.type.target() : undefined;
  return type?.size ? type : undefined;
}

export const NO_EXACT_FEATURES: StubFeatures = { ...NO_FEATURES, constants: [] };

/** The least that a mock needs. `nonNullResults` is for callers that do not check the pointers or numbers that it gives them. */
export function leastFeatures({ parameters, result }: Signature, nonNullResults: boolean): StubFeatures {
  const pointer = isPointerResult(result);
  const alwaysSetsOutPointer = nonNullResults && parameters.some(({ capture }) => outPointeeOf(capture));
  const mode = !pointer ? 'number' : nonNullResults && result.as === 'pointee' ? 'memory' : 'null';
  // A stub that could not even return both of these would be of no use, and is better refused at once.
  const constants = nonNullResults && !alwaysSetsOutPointer && result.as === 'scalar' ? ['0', '1'] : undefined;
  return { ...NO_FEATURES, alwaysSetsOutPointer, results: [mode], constants };
}

export const sameWrite = (a: Write, b: Write): boolean =>
  a.parameter === b.parameter &&
  a.mask === b.mask &&
  a.setsOutPointer === b.setsOutPointer &&
  a.value === b.value &&
  String(a.moves) === String(b.moves);

/** Gives `have` itself if it covers `want`. */
export function joinFeatures(have: StubFeatures, want: StubFeatures): StubFeatures {
  const results = want.results.filter((mode) => !have.results.includes(mode));
  const writes = want.writes.filter((write) => !have.writes.some((other) => sameWrite(write, other)));
  const buffers = Object.entries(want.buffers).filter(([index, size]) => size > (have.buffers[Number(index)] ?? -1));
  const constants = (want.constants ?? []).filter((number) => !have.constants?.includes(number));
  if (results.length + writes.length + buffers.length + constants.length === 0 && want.resultSize <= have.resultSize)
    return have;
  return {
    results: [...have.results, ...results],
    resultSize: Math.max(have.resultSize, want.resultSize),
    writes: [...have.writes, ...writes],
    buffers: { ...have.buffers, ...Object.fromEntries(buffers) },
    alwaysSetsOutPointer: have.alwaysSetsOutPointer,
    constants: have.constants && [...have.constants, ...constants],
  };
}

/**
 * Where things stand in one variant's part of an answer. It starts with the mode and the number to return. A
 * parameter's part starts with a word: 0 to leave it alone, or else one more than the index of its write or than the
 * length for its buffer.
 */
export interface AnswerLayout {
  readonly size: number;
  /** The bytes that the result points to, or that it consists of. */
  readonly result: number;
  readonly parameters: readonly (number | undefined)[];
}

export const NUMBER_OFFSET = 8;

export function answerLayoutOf({ parameters, result }: Signature, features: StubFeatures): AnswerLayout {
  const cursor = new Cursor(NUMBER_OFFSET + 8);
  const typed = result.as === 'copy' || (result.as === 'pointee' && features.results.includes('memory'));
  const resultOffset = cursor.take(typed ? result.type.size : features.resultSize);
  const offsets = parameters.map(({ capture }, index) => {
    const outPointee = outPointeeOf(capture);
    if (capture.as === 'buffer')
      return index in features.buffers ? cursor.take(8 + features.buffers[index]!) : undefined;
    const written = features.writes.filter(({ parameter }) => parameter === index).map(({ mask }) => mask.length / 2);
    const used = (outPointee && features.alwaysSetsOutPointer) || written.length > 0;
    return used ? cursor.take(8 + Math.max(outPointee?.size ?? 0, ...written)) : undefined;
  });
  return { size: cursor.at, result: resultOffset, parameters: offsets };
}
