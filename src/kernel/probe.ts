/** Asks the verifier about a few instructions. */
import type { Assembler } from '../object/assembler.js';
import { encodeInstructions } from '../object/instruction-codec.js';
import { kernel } from './connection.js';
import type { ProgramType } from './program-types.js';

/** Loads the instructions under the GPL and unloads them. Gives an errno, or 0 if they were accepted. */
export function tryProgram(
  { number, attachType, flags }: Pick<ProgramType, 'number' | 'attachType' | 'flags'>,
  { instructions }: Assembler,
): number {
  return kernel().tryProgram(number, attachType, flags, encodeInstructions(instructions));
}
