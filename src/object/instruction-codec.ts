/** Instructions to their eight-byte slots and back, with labels in place of the offsets of jumps. */
import { viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { check } from './damage.js';
import { Code, isJump, slotsOf } from './instruction.js';
import type { Instruction, Label } from './instruction.js';

export type Draft = { -readonly [K in keyof Instruction]: Instruction[K] };

/** The instructions of one function by slot, jumps turned to labels. The second slot of a 64-bit load is empty. */
export function decodeInstructions(bytes: Uint8Array): (Draft | undefined)[] {
  const view = viewOf(bytes);
  const slots: (Draft | undefined)[] = [];
  for (let at = 0; at < bytes.length; at += 8) {
    const code = bytes[at]!;
    const wide = code === Code.LOAD_64;
    check(!wide || at + 16 <= bytes.length, 'a function ends inside an instruction');
    slots.push({
      code,
      dst: bytes[at + 1]! & 15,
      src: bytes[at + 1]! >> 4,
      off: view.getInt16(at + 2, true),
      imm: view.getInt32(at + 4, true),
      high: wide ? view.getInt32(at + 12, true) : undefined,
      label: undefined,
      jump: undefined,
      callee: undefined,
      symbol: undefined,
      line: undefined,
      core: undefined,
    });
    if (wide) {
      slots.push(undefined);
      at += 8;
    }
  }
  slots.forEach((instruction, slot) => {
    if (!instruction || !isJump(instruction)) return;
    // A jump to nowhere keeps its distance: refusing it is the verifier's job.
    const target = slots[slot + 1 + (instruction.code === Code.GOTO_FAR ? instruction.imm : instruction.off)];
    if (target) instruction.jump = target.label ??= Symbol();
  });
  return slots;
}

export function sizeOf(instructions: readonly Instruction[]): number {
  return instructions.reduce((size, instruction) => size + 8 * slotsOf(instruction), 0);
}

/** `link` sees each instruction with its byte offset, and may give another `imm` for it. */
export function encodeInstructions(
  instructions: readonly Instruction[],
  link?: (instruction: Instruction, offset: number) => number | undefined,
): Uint8Array {
  const places = new Map<Label, number>();
  let size = 0;
  for (const instruction of instructions) {
    if (instruction.label) places.set(instruction.label, size);
    size += 8 * slotsOf(instruction);
  }
  const bytes = new Uint8Array(size);
  const view = viewOf(bytes);
  let at = 0;
  for (const instruction of instructions) {
    let { off } = instruction;
    let imm = link?.(instruction, at) ?? instruction.imm;
    if (instruction.jump) {
      const distance = (places.get(instruction.jump)! - at) / 8 - 1;
      if (instruction.code === Code.GOTO_FAR) imm = distance;
      else off = distance;
      if (off !== (off << 16) >> 16) {
        throw new EbpftestError(
          'ERR_LIMIT',
          'A function is too long to rewrite: a jump in it would span over 32,767 instructions.',
        );
      }
    }
    bytes[at] = instruction.code;
    bytes[at + 1] = instruction.dst | (instruction.src << 4);
    view.setInt16(at + 2, off, true);
    view.setInt32(at + 4, imm, true);
    if (instruction.code === Code.LOAD_64) view.setInt32(at + 12, instruction.high ?? 0, true);
    at += 8 * slotsOf(instruction);
  }
  return bytes;
}
