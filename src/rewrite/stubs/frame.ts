/**
 * Room on a function's stack for generated code. No instruction need show where the function's own data ends, since a
 * pointer may walk down a buffer from its last byte. So the room is made above it, by moving all of it down.
 */
import { Assembler, register } from '../../object/assembler.js';
import { Class, FRAME, FROM_REGISTER, classOf, isLoad, isStore } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';

/** The offset from r10 of a spare word, until `withSpareSlots` has been through the function. */
export const spareSlot = (index: number): number => 8 * index;

export function withSpareSlots(instructions: Instruction[], count: number): Instruction[] {
  if (count === 0) return instructions;
  return instructions.flatMap((instruction) => {
    const { code, dst, src, off } = instruction;
    if (isLoad(instruction) ? src === FRAME : isStore(instruction) && dst === FRAME)
      return { ...instruction, off: off - 8 * count };
    const takesFrame = classOf(instruction) === Class.ALU64 && code & FROM_REGISTER && src === FRAME;
    return takesFrame
      ? [instruction, ...new Assembler().op(register(dst), '+=', -8 * count).instructions]
      : instruction;
  });
}
