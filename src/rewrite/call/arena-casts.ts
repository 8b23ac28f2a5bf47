/** Lets a called function take ordinary memory for its pointers into an arena. */
import { reachableFrom } from '../../object/call-graph.js';
import { Alu, Class, FROM_REGISTER } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';

/** `addr_space_cast` is a move with an offset of 1. */
const isCast = ({ code, off }: Instruction): boolean => code === (Class.ALU64 | Alu['='] | FROM_REGISTER) && off === 1;

/** Makes plain moves of the casts in the code that `entry` reaches, less what `programs` run too. `object` must be editable. */
export function removeArenaCasts(object: BpfObject, entry: string, programs: readonly BpfFunction[]): void {
  const casting = reachableFrom(object, [object.functions.get(entry)!]).filter((fn) => fn.instructions.some(isCast));
  const shared = new Set(casting.length > 0 ? reachableFrom(object, programs) : []);
  for (const fn of casting.filter((one) => !shared.has(one))) {
    const instructions = fn.instructions.map((one) => (isCast(one) ? { ...one, off: 0, imm: 0 } : one));
    object.functions.set(fn.id, { ...fn, instructions });
  }
}
