/**
 * What a stub can do besides recording. The verifier assumes that a stub does all that it can, which a caller may not
 * be ready for: a field that may be written is no longer known, a result that may be null must be checked. So a stub
 * starts with the least, and its program is loaded again when a test gives an answer of another shape.
 */
import type { CType } from '../../object/ctype.js';
import { alignUp } from '../../support/bytes.js';
import { getOrCreate } from '../../support/memo.js';
import type { Capture, Signature } from './capture.js';

/** A pointer to something that the program has already. */
export type Reference =
  | { readonly to: 'context' }
  | { readonly to: 'map'; readonly name: string }
  /**
   * The stub checks that the packet has `size` bytes there, so the program may follow it unchecked. With `isEnd` it is
   * the context's `data_end`, the only pointer against which the verifier takes a check of the length.
   */
  | { readonly to: 'packet'; readonly offset: number; readonly size: number; readonly isEnd: boolean }
  | { readonly to: 'argument'; readonly parameter: number; readonly offset: number };

/**
 * A pointer to a value in the answer. Unless it `replaces`, a pointer that the program has set is kept, and the value
 * is written through it. Otherwise the program gets a copy of the value.
 */
export interface ValuePointer {
  readonly to: 'value';
  readonly patch: Patch;
  readonly replaces: boolean;
}

export type PointerShape = Reference | ValuePointer;

/** A value in an answer's data, and which parts of it the test gave. */
export interface Patch {
  /** Where its bytes start in the data, and where those of all that it points to end. */
  readonly start: number;
  readonly end: number;
  /** Which of its bits are given, in hex, without the zeros at the end. */
  readonly mask: string;
  /** Pointers in it that move by so many bytes, and so stay pointers. */
  readonly moves: readonly (readonly [offset: number, distance: number])[];
  readonly pointers: readonly (readonly [offset: number, pointer: PointerShape])[];
}

/** All that decides a stub's code for an answer. The numbers and bytes themselves are read from the answer table. */
export interface AnswerShape {
  /** `copy` is a struct that is returned by value. */
  readonly result:
    { readonly to: 'null' } | { readonly to: 'number' } | { readonly to: 'copy'; readonly patch: Patch } | PointerShape;
  readonly writes: readonly (readonly [parameter: number, patch: Patch])[];
  /** For each buffer that it fills: where a word with the length stands in the data. The bytes follow that. */
  readonly buffers: readonly (readonly [parameter: number, start: number])[];
  /** The size of its data. */
  readonly size: number;
  /** Present in an exact stub: the result, and in hex the data. */
  readonly constants?: { readonly number: string; readonly data: string };
}

export interface StubFeatures {
  /** The answers that it can give. With none, a spy always runs the real function, and a mock ends the run. */
  readonly shapes: readonly AnswerShape[];
  /**
   * Its code holds its numbers and what it writes as constants. That is for a caller that counts on their bounds, as on
   * those of an index or a verdict, or on an output being set whenever the result says so.
   */
  readonly exact?: boolean;
  /** It sets every pointer to a pointer to made-up memory, even unasked, since its callers follow it unchecked. */
  readonly alwaysSetsOutPointer?: boolean;
  /** It never writes through a pointer inside a struct. The verifier loses those that lie outside the stack. */
  readonly replacesPointers?: boolean;
  /** It counts the packet's end from its start, for a cursor: the verifier allows no arithmetic on `data_end`. */
  readonly countsEnd?: boolean;
  /** By shape: how long it checks that the packet is, since the caller relies on the real function for that. */
  readonly packetBytes?: readonly number[];
}

export const NO_FEATURES: StubFeatures = { shapes: [] };

export const NUMBER_SHAPE: AnswerShape = { result: { to: 'number' }, writes: [], buffers: [], size: 0 };
export const NULL_SHAPE: AnswerShape = { ...NUMBER_SHAPE, result: { to: 'null' } };

export const isPointerResult = ({ as }: Capture): boolean => as === 'pointee' || as === 'address' || as === 'string';

/** What a pointer to a pointer leads to in the end, if that has a size. */
export function outPointeeOf(capture: Capture): CType | undefined {
  const type =
    capture.as === 'pointee' && capture.writable && capture.type.kind === 'pointer' ? capture.type.target() : undefined;
  return type?.size ? type : undefined;
}

/** The shape of an answer that is only a result of this type, in memory. */
function shapeInMemory(to: 'copy' | 'value', { size }: CType): AnswerShape {
  const patch = { start: 0, end: alignUp(size, 8), mask: '', moves: [], pointers: [] };
  return { ...NUMBER_SHAPE, result: to === 'copy' ? { to, patch } : { to, patch, replaces: true }, size: patch.end };
}

/** The least that a mock needs. `nonNullResults` is for callers that do not check the pointers or numbers that it gives them. */
export function leastFeatures({ parameters, result }: Signature, nonNullResults: boolean): StubFeatures {
  const alwaysSetsOutPointer = nonNullResults && parameters.some(({ capture }) => outPointeeOf(capture));
  const giving = (shape: AnswerShape): StubFeatures => ({ shapes: [shape], alwaysSetsOutPointer });
  if (result.as === 'copy') return giving(shapeInMemory('copy', result.type));
  if (nonNullResults && result.as === 'pointee') return giving(shapeInMemory('value', result.type));
  if (isPointerResult(result)) return giving(NULL_SHAPE);
  if (!nonNullResults || alwaysSetsOutPointer || result.as !== 'scalar') return giving(NUMBER_SHAPE);
  return { exact: true, shapes: ['0', '1'].map((number) => ({ ...NUMBER_SHAPE, constants: { number, data: '' } })) };
}

const shapeKeys = new WeakMap<AnswerShape, string>();

/** The same for two shapes that need the same code. */
export const keyOfShape = (shape: AnswerShape): string => getOrCreate(shapeKeys, shape, () => JSON.stringify(shape));

const shapeIndexes = new WeakMap<StubFeatures, Map<string, number>>();

/** Missing if the stub cannot give an answer of this shape. */
export function indexOfShape(features: StubFeatures, shape: AnswerShape): number | undefined {
  const make = (): Map<string, number> => new Map(features.shapes.map((one, index) => [keyOfShape(one), index]));
  return getOrCreate(shapeIndexes, features, make).get(keyOfShape(shape));
}

export const withShape = (features: StubFeatures, shape: AnswerShape): StubFeatures =>
  indexOfShape(features, shape) === undefined ? { ...features, shapes: [...features.shapes, shape] } : features;

const pointersBehind = (pointer: AnswerShape['result']): AnswerShape['result'][] =>
  'patch' in pointer ? pointer.patch.pointers.flatMap(([, inner]) => [inner, ...pointersBehind(inner)]) : [];

/** The results and the pointers in all of its answers, at any depth. */
export function pointersOf({ shapes }: StubFeatures): AnswerShape['result'][] {
  return shapes.flatMap(({ result, writes }) => [
    result,
    ...[result, ...writes.map(([, patch]) => ({ to: 'copy', patch }) as const)].flatMap(pointersBehind),
  ]);
}

/** Whether the stub checks the packet's length, and so may have to end the run. */
export const checksPacket = (features: StubFeatures): boolean =>
  !!features.packetBytes?.some(Boolean) || pointersOf(features).some(({ to }) => to === 'packet');

export const needsContext = (features: StubFeatures): boolean =>
  checksPacket(features) || pointersOf(features).some(({ to }) => to === 'context');

/** Offsets in one variant's part of an answer. The first word is 0 for the real function, or 1 more than a shape's index. */
export const AnswerPart = { SHAPE: 0, NUMBER: 8, DATA: 16 } as const;

export const answerPartSize = ({ shapes }: StubFeatures): number =>
  AnswerPart.DATA + shapes.reduce((most, { size }) => Math.max(most, size), 0);
