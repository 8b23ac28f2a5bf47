/** One BPF instruction in the model, and questions about it. */
import type { ElfSymbol } from './elf.js';

/** A place that jumps go to. Only its identity counts. */
export type Label = symbol;

/** Where in the C source an instruction came from. `file` and `text` are offsets of BTF strings. */
export interface LineRecord {
  readonly file: number;
  readonly text: number;
  readonly line: number;
  readonly column: number;
}

/** A CO-RE access that libbpf will fit to the running kernel. `access` is the offset of a BTF string. */
export interface CoreRecord {
  readonly type: number;
  readonly access: number;
  readonly kind: number;
}

/** One instruction with all that belongs to it. It holds no position, so it can be moved and shared. */
export interface Instruction {
  readonly code: number;
  readonly dst: number;
  readonly src: number;
  readonly off: number;
  readonly imm: number;
  /** The upper half of a 64-bit load's constant. */
  readonly high?: number;
  readonly label?: Label;
  readonly jump?: Label;
  /** The id of the function that this calls, or whose address it loads. */
  readonly callee?: string;
  /** The map, variable, section or extern that this refers to. */
  readonly symbol?: ElfSymbol;
  readonly line?: LineRecord;
  readonly core?: CoreRecord;
}

export const Class = { LD: 0, LDX: 1, ST: 2, STX: 3, ALU32: 4, JMP: 5, JMP32: 6, ALU64: 7 } as const;
export const Code = { LOAD_64: 0x18, CALL: 0x85, EXIT: 0x95, GOTO: 0x05, GOTO_FAR: 0x06, MAY_GOTO: 0xe5 } as const;
export const Mode = { INDIRECT: 0x40, MEMORY: 0x60, ATOMIC: 0xc0 } as const;
export const FROM_REGISTER = 0x08;
export const FRAME = 10;
/** In the place of a source register: what the constant of a call or of a 64-bit load means. */
export const Pseudo = { CALL: 1, MAP_VALUE: 2 } as const;
/** In the constant of an atomic instruction. */
const Atomic = { FETCH: 0x01, COMPARE_EXCHANGE: 0xf1, LOAD_ACQUIRE: 0x100, STORE_RELEASE: 0x110 } as const;

// prettier-ignore
export const Alu = {
  '+=': 0x00, '-=': 0x10, '*=': 0x20, '|=': 0x40, '&=': 0x50, '<<=': 0x60, '>>=': 0x70, neg: 0x80, '^=': 0xa0,
  '=': 0xb0, 's>>=': 0xc0, swap: 0xd0,
} as const;

// prettier-ignore
export const Condition = {
  '==': 0x10, '>': 0x20, '>=': 0x30, '&': 0x40, '!=': 0x50, 's>': 0x60, 's>=': 0x70, '<': 0xa0, '<=': 0xb0,
  's<': 0xc0, 's<=': 0xd0,
} as const;

/** The size bits of a load or store, by its number of bytes. */
export const SizeBits = { 1: 0x10, 2: 0x08, 4: 0x00, 8: 0x18 } as const;
export type AccessSize = keyof typeof SizeBits;

export const classOf = ({ code }: Instruction): number => code & 7;
export const operationOf = ({ code }: Instruction): number => code & 0xf0;
export const modeOf = ({ code }: Instruction): number => code & 0xe0;
export const accessSizeOf = ({ code }: Instruction): number => [4, 2, 1, 8][(code >> 3) & 3]!;
export const slotsOf = ({ code }: Instruction): number => (code === Code.LOAD_64 ? 2 : 1);

export function isJump(instruction: Instruction): boolean {
  const kind = classOf(instruction);
  const operation = operationOf(instruction);
  return (kind === Class.JMP || kind === Class.JMP32) && operation !== 0x80 && operation !== 0x90;
}

const atomicOf = (instruction: Instruction): number | undefined =>
  classOf(instruction) === Class.STX && modeOf(instruction) === Mode.ATOMIC ? instruction.imm : undefined;

/** It reads through `src` into `dst`. A load-acquire, of Linux 6.15, does so in the class of the stores. */
export function isLoad(instruction: Instruction): boolean {
  return classOf(instruction) === Class.LDX || atomicOf(instruction) === Atomic.LOAD_ACQUIRE;
}

/** It writes through `dst`. */
export function isStore(instruction: Instruction): boolean {
  const kind = classOf(instruction);
  return (kind === Class.ST || kind === Class.STX) && !isLoad(instruction);
}

/** Whether a store leaves its operand in memory, and not the result of an atomic operation. */
export function storesOperand(store: Instruction): boolean {
  return modeOf(store) === Mode.MEMORY || atomicOf(store) === Atomic.STORE_RELEASE;
}

/** The register in which an atomic operation leaves the old value, if it does. */
export function fetchedInto(store: Instruction): number | undefined {
  const operation = atomicOf(store) ?? 0;
  return operation === Atomic.COMPARE_EXCHANGE ? 0 : operation & Atomic.FETCH ? store.src : undefined;
}

export function fallsThrough({ code }: Instruction): boolean {
  return code !== Code.EXIT && code !== Code.GOTO && code !== Code.GOTO_FAR;
}

/** The number of the helper that this calls, if it does. */
export function helperOf({ code, src, imm, symbol }: Instruction): number | undefined {
  return code === Code.CALL && src === 0 && !symbol ? imm : undefined;
}

/** The name of the kfunc that this calls, if it does. */
export function kfuncOf({ code, symbol }: Instruction): string | undefined {
  return code === Code.CALL ? symbol?.name : undefined;
}

/** The old packet loads, which end the function when they miss. */
export function isPacketLoad(instruction: Instruction): boolean {
  return classOf(instruction) === Class.LD && instruction.code !== Code.LOAD_64;
}

/** `replacement`, with the label and source line of the instruction that it stands in for. */
export function inPlaceOf(original: Instruction, [first, ...rest]: readonly Instruction[]): Instruction[] {
  return [{ ...first!, label: original.label, line: original.line }, ...rest];
}

/** `body` with `prologue` before it. The kernel wants a line record on a function's first instruction. */
export function withPrologue(prologue: readonly Instruction[], body: readonly Instruction[]): Instruction[] {
  const [first, ...rest] = prologue;
  return first ? [{ ...first, line: body[0]?.line }, ...rest, ...body] : [...body];
}
