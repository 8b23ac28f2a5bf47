/** The code that takes the place of a call instruction, and calls a stub. */
import { Assembler, register } from '../../object/assembler.js';
import { Code, withPrologue } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { Helper } from '../helpers/helpers.js';
import type { ContextSource } from './arguments-at.js';
import { spareSlot } from './frame.js';
import { PLACE } from './mock-memory.js';
import type { Stub } from './stub.js';

/** What one function's calls of stubs need of it. */
export interface SpareFrame {
  /** How many words of its stack. */
  slots: number;
  /** To go before the function's own code. */
  readonly prologue: Assembler;
  /** The first of two slots: the context, and a call's fifth argument. */
  context?: number;
  /** The first of the slots for a tail call's arguments, which are saved while a spy records them. */
  tailCall?: number;
  /** A call may pass a register that was never set. */
  passesUnset?: boolean;
}

interface CallOptions {
  /** The number of the call's place in the C. */
  readonly place: number;
  /** The mock memory. */
  readonly fd: number;
  readonly frame: SpareFrame;
  readonly source: ContextSource | undefined;
}

const TAIL_CALL_REGISTERS = [1, 2, 3];
const ENOENT = 2;

const take = (frame: SpareFrame, count: number): number => (frame.slots += count) - count;

/** Tells the next stub from where in the C it is called. Uses r0. */
export const notingPlace = (fd: number, place: number): Assembler =>
  new Assembler().valueAddress('r0', fd, PLACE).store('r0', 0, 4, place);

export function callOfStub(name: string, stub: Stub, { place, fd, frame, source }: CallOptions): Instruction[] {
  const code = notingPlace(fd, place);
  if (source?.of === 'caller') {
    if (frame.context === undefined) {
      frame.context = take(frame, 2);
      frame.prologue.store('r10', spareSlot(frame.context), 8, register(source.parameter + 1));
    }
    if (stub.registers === 5) code.store('r10', spareSlot(frame.context + 1), 8, 'r5');
    code.op('r5', '=', 'r10').op('r5', '+=', spareSlot(frame.context));
  }
  if (stub.real !== 'caller') return code.callFunction(name).instructions;

  const first = (frame.tailCall ??= take(frame, TAIL_CALL_REGISTERS.length));
  TAIL_CALL_REGISTERS.forEach((number, i) => code.store('r10', spareSlot(first + i), 8, register(number)));
  code.callFunction(name).unless('r0', '!=', 0, () => {
    TAIL_CALL_REGISTERS.forEach((number, i) => code.load(register(number), 8, 'r10', spareSlot(first + i)));
    code.callHelper(Helper.TAIL_CALL);
  });
  return code.op('r0', '=', -ENOENT).instructions;
}

const zeroing = (numbers: readonly number[]): Instruction[] =>
  numbers.reduce((code, number) => code.op(register(number), '=', 0), new Assembler()).instructions;

/** Sets every register that the function may leave unset, since the verifier lets no stub read one of those. */
export function withRegistersSet(instructions: readonly Instruction[], isProgram: boolean): Instruction[] {
  const body = instructions.flatMap((one) => (one.code === Code.CALL ? [one, ...zeroing([1, 2, 3, 4, 5])] : one));
  return withPrologue(zeroing([0, ...(isProgram ? [2, 3, 4, 5] : []), 6, 7, 8, 9]), body);
}
