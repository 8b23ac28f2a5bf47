/**
 * What a stub can do besides recording. Each ability makes the verifier assume that it is used, which a caller may not
 * be ready for: a field that may be written is no longer known, a result that may be null must be checked. So a stub
 * starts with the fewest, and its program is loaded again when a test gives an answer that needs more.
 */
import type { CType } from '../object/ctype.js';
import { alignUp } from '../support/bytes.js';
import type { Capture, Signature } from './capture.js';

/** What stands in an answer's first word. */
export const Mode = { real: 0, null: 1, number: 2, memory: 3 } as const;
export type ResultMode = Exclude<keyof typeof Mode, 'real'>;

/** One way of writing through a parameter. */
export interface Write {
  readonly parameter: number;
  /** Which bits of the pointee come from the answer, in hex. */
  readonly mask: string;
  /** Pointers in the pointee that move by so many bytes, and so stay pointers. */
  readonly moves: readonly (readonly [offset: number, distance: number])[];
  /** The pointee is itself a pointer, and is made to point at the answer's bytes. */
  readonly lends: boolean;
}

export interface Abilities {
  /** The kinds of result that it can give. A spy with none always runs the real function. */
  readonly results: readonly ResultMode[];
  /** How many bytes a result of unknown type may point to. */
  readonly resultSize: number;
  readonly writes: readonly Write[];
  /** By parameter: how many bytes it can put in a buffer. */
  readonly buffers: Readonly<Record<number, number>>;
  /** It lends through every pointer to a pointer, asked or not, since its callers count on that. */
  readonly alwaysLends: boolean;
}

export const NO_ABILITIES: Abilities = { results: [], resultSize: 0, writes: [], buffers: {}, alwaysLends: false };

export const isPointerResult = ({ as }: Capture): boolean => as === 'pointee' || as === 'address' || as === 'string';

/** What a pointer to a pointer leads to in the end, if that has a size. */
export function lentTypeOf(capture: Capture): CType | undefined {
  const type =
    capture.as === 'pointee' && capture.writable && capture.type.kind === 'pointer' ? capture.type.target() : undefined;
  return type?.size ? type : undefined;
}

/** The least that a mock needs. `trusting` is for callers that do not check the pointers that it gives them. */
export function leastAbilities({ parameters, result }: Signature, trusting: boolean): Abilities {
  const pointer = isPointerResult(result);
  const alwaysLends = trusting && parameters.some(({ capture }) => lentTypeOf(capture));
  return {
    ...NO_ABILITIES,
    alwaysLends,
    results: [!pointer ? 'number' : trusting && result.as === 'pointee' ? 'memory' : 'null'],
  };
}

export const sameWrite = (a: Write, b: Write): boolean =>
  a.parameter === b.parameter && a.mask === b.mask && a.lends === b.lends && String(a.moves) === String(b.moves);

/** Gives `have` itself if it covers `want`. */
export function joinAbilities(have: Abilities, want: Abilities): Abilities {
  const results = want.results.filter((mode) => !have.results.includes(mode));
  const writes = want.writes.filter((write) => !have.writes.some((other) => sameWrite(write, other)));
  const buffers = Object.entries(want.buffers).filter(([index, size]) => size > (have.buffers[Number(index)] ?? -1));
  if (results.length + writes.length + buffers.length === 0 && want.resultSize <= have.resultSize) return have;
  return {
    results: [...have.results, ...results],
    resultSize: Math.max(have.resultSize, want.resultSize),
    writes: [...have.writes, ...writes],
    buffers: { ...have.buffers, ...Object.fromEntries(buffers) },
    alwaysLends: have.alwaysLends,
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

export function answerLayoutOf({ parameters, result }: Signature, abilities: Abilities): AnswerLayout {
  let size = 16;
  const take = (length: number): number => (size += alignUp(length, 8)) - alignUp(length, 8);
  const typed = result.as === 'copy' || (result.as === 'pointee' && abilities.results.includes('memory'));
  const resultOffset = take(typed ? result.type.size : abilities.resultSize);
  const offsets = parameters.map(({ capture }, index) => {
    const lent = lentTypeOf(capture);
    if (capture.as === 'buffer') return index in abilities.buffers ? take(8 + abilities.buffers[index]!) : undefined;
    const used = (lent && abilities.alwaysLends) || abilities.writes.some(({ parameter }) => parameter === index);
    return used && 'type' in capture ? take(8 + Math.max(capture.type.size, lent?.size ?? 0)) : undefined;
  });
  return { size, result: resultOffset, parameters: offsets };
}
