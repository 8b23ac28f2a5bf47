/** Pointers into an arena are numbers to the verifier until they are cast, and no helper can read through them. */
import type { Assembler } from '../../object/assembler.js';
import { reachableFrom } from '../../object/call-graph.js';
import { Alu, Class, FROM_REGISTER } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { arenaUsedBy } from '../arenas.js';

const MOVE = Class.ALU64 | Alu['='] | FROM_REGISTER;

export const usesArena = (object: BpfObject, program: BpfFunction): boolean =>
  reachableFrom(object, [program]).some((fn) => arenaUsedBy(object, fn));

/** `addr_space_cast`, after which loads and stores can use the pointer in r3. Test it for null first: only its low half stays. */
export const castToArena = (code: Assembler): Assembler => code.emit({ code: MOVE, dst: 3, src: 3, off: 1, imm: 1 });
