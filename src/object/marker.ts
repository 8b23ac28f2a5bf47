/**
 * Markers: placeholders that instrumentation leaves in a function, and that the last pass replaces with real code.
 *
 * A marker stores each of its operands far above the stack frame, and then its number. No real program does that, and
 * other passes see an ordinary use of the operands' registers. They may move the frame, so the offset is not exact.
 */
import { Class, FRAME, Mode, SizeBits } from './instruction.js';
import type { Instruction } from './instruction.js';

export const MARKER_OFFSET = 30_000;
const STORE_NUMBER = Class.ST | Mode.MEMORY | SizeBits[8];
const STORE_OPERAND = Class.STX | Mode.MEMORY | SizeBits[8];

/** Who made a marker: coverage, the trace's pass over the IR, or its pass over the instructions. */
export const MarkerKind = { COUNTER: 1, PATH: 2, CODE: 3 } as const;
export type MarkerKind = (typeof MarkerKind)[keyof typeof MarkerKind];

/** `unit` is the place of the C file among those of the spec. */
export const markerId = (kind: MarkerKind, unit: number, index: number): number => (kind << 28) | (unit << 20) | index;
export const kindOfMarker = (id: number): number => id >> 28;
export const unitOfMarker = (id: number): number => (id >> 20) & 0xff;
export const indexOfMarker = (id: number): number => id & 0xfffff;

const isAboveFrame = ({ dst, off }: Instruction): boolean => dst === FRAME && off > MARKER_OFFSET / 2;
export const isMarkerOperand = (one: Instruction): boolean => one.code === STORE_OPERAND && isAboveFrame(one);
export const isMarkerEnd = (one: Instruction): boolean => one.code === STORE_NUMBER && isAboveFrame(one);

/** The instructions of a marker whose operands are in these registers. */
export const markerCode = (id: number, registers: readonly number[] = []): Instruction[] => [
  ...registers.map((src) => ({ code: STORE_OPERAND, dst: FRAME, src, off: MARKER_OFFSET, imm: 0 })),
  { code: STORE_NUMBER, dst: FRAME, src: 0, off: MARKER_OFFSET, imm: id },
];
