/** Splits a function into basic blocks. */
import { Code, fallsThrough, isJump } from '../../object/instruction.js';
import type { Instruction, Label } from '../../object/instruction.js';

/** A run of instructions that is entered only at its start. `next` holds the indexes of the blocks that may follow. */
export interface BasicBlock {
  readonly start: number;
  readonly end: number;
  readonly next: readonly number[];
}

export function blocksOf(instructions: readonly Instruction[]): BasicBlock[] {
  const starts: number[] = [];
  const labelled = new Map<Label, number>();
  instructions.forEach(({ label }, index) => {
    const previous = instructions[index - 1];
    if (!previous || label || isJump(previous) || previous.code === Code.EXIT) starts.push(index);
    if (label) labelled.set(label, starts.length - 1);
  });
  return starts.map((start, index) => {
    const end = starts[index + 1] ?? instructions.length;
    const last = instructions[end - 1]!;
    // The assembler writes a goto without a target where it needs an instruction that does nothing.
    const goesOn = fallsThrough(last) || (last.code === Code.GOTO && !last.jump);
    const next = goesOn && end < instructions.length ? [index + 1] : [];
    return { start, end, next: last.jump ? [...next, labelled.get(last.jump)!] : next };
  });
}
