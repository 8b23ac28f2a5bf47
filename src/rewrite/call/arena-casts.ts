/** Lets a called function take ordinary memory for its pointers into an arena. */
import { reachableFrom } from '../../object/call-graph.js';
import { Alu, Class, FROM_REGISTER } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { isGlobal } from '../stand-in/editor.js';
import { withOwnCopies } from '../stand-in/pass.js';

/** `addr_space_cast` is a move with an offset of 1. */
export const isArenaCast = ({ code, off }: Instruction): boolean =>
  code === (Class.ALU64 | Alu['='] | FROM_REGISTER) && off === 1;

/**
 * The program's body with plain moves for the casts. It gets copies of the functions that have some, which are added to
 * `object`. They are static, since the verifier would hold a global one to the arena pointers in its prototype.
 */
export function withoutArenaCasts(object: BpfObject, program: BpfFunction): Instruction[] {
  const code = reachableFrom(object, [program]);
  const asMove = (one: Instruction): Instruction => (isArenaCast(one) ? { ...one, off: 0, imm: 0 } : one);
  const idsOf = (fits: (fn: BpfFunction) => boolean): Set<string> => new Set(code.filter(fits).map(({ id }) => id));
  return withOwnCopies(object, program, {
    bodies: new Map(code.map(({ id, instructions }) => [id, instructions.map(asMove)])),
    changed: idsOf(({ instructions }) => instructions.some(isArenaCast)),
    madeStatic: idsOf((fn) => isGlobal(object, fn)),
  });
}
