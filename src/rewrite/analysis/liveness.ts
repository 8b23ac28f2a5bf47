/** Which registers a function still needs the values of, as a mask with bit n for rn. */
import { prototypeOf } from '../../object/ctype-from-btf.js';
import { Alu, Class, Code, FROM_REGISTER, Mode } from '../../object/instruction.js';
import { classOf, fetchedInto, helperOf, isLoad, isPacketLoad, modeOf, operationOf } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { blocksOf } from './basic-blocks.js';
import { helperArity } from '../helpers/helpers.js';

const CLOBBERED = 0b111111;
export const ARGUMENT_REGISTERS = 0b111110;
export const argumentMask = (count: number): number => (2 << Math.min(count, 5)) - 2;

function readByCall(object: BpfObject, instruction: Instruction): number {
  const helper = helperOf(instruction);
  if (helper !== undefined) return argumentMask(helperArity(helper));
  const callee = object.functions.get(instruction.callee ?? '');
  if (callee) return liveRegisters(object, callee)[0]! & ARGUMENT_REGISTERS;
  const kfunc = object.btf?.find(instruction.symbol?.name ?? '', 'func');
  return kfunc === undefined ? 0 : argumentMask(prototypeOf(object.btf!, kfunc).parameters.length);
}

function effectOf(object: BpfObject, instruction: Instruction, returns: boolean): [reads: number, writes: number] {
  const { code } = instruction;
  const [dst, src] = [1 << instruction.dst, 1 << instruction.src];
  const operand = code & FROM_REGISTER ? src : 0;
  if (code === Code.CALL) return [readByCall(object, instruction), CLOBBERED];
  if (code === Code.EXIT) return [Number(returns), 0];
  if (code === Code.GOTO || code === Code.GOTO_FAR || code === Code.MAY_GOTO) return [0, 0];
  if (isPacketLoad(instruction)) return [(1 << 6) | (modeOf(instruction) === Mode.INDIRECT ? src : 0), CLOBBERED];
  if (isLoad(instruction)) return [src, dst];
  switch (classOf(instruction)) {
    case Class.LD:
      return [0, dst];
    case Class.ST:
      return [dst, 0];
    case Class.STX:
      return [dst | src | Number(fetchedInto(instruction) === 0), 0];
    case Class.JMP:
    case Class.JMP32:
      return [dst | operand, 0];
    default:
      if (operationOf(instruction) === Alu.swap) return [dst, dst];
      return [operationOf(instruction) === Alu['='] ? operand : dst | operand, dst];
  }
}

const known = new WeakMap<BpfFunction, Uint16Array>();

/** The live registers before each instruction. */
export function liveRegisters(object: BpfObject, fn: BpfFunction): Uint16Array {
  const done = known.get(fn);
  if (done) return done;
  const live = new Uint16Array(fn.instructions.length + 1);
  // Stored before it is filled, so that recursion, which the verifier refuses anyway, ends.
  known.set(fn, live);
  const returns = fn.type === undefined || prototypeOf(object.btf!, fn.type).result.kind !== 'void';
  const effects = fn.instructions.map((instruction) => effectOf(object, instruction, returns));
  const blocks = blocksOf(fn.instructions);
  for (let changed = true; changed;) {
    changed = false;
    for (const { start, end, next } of blocks.toReversed()) {
      let mask = next.reduce((sum, block) => sum | live[blocks[block]!.start]!, 0);
      for (let index = end - 1; index >= start; index--) {
        mask = (mask & ~effects[index]![1]) | effects[index]![0];
        changed ||= mask !== live[index];
        live[index] = mask;
      }
    }
  }
  return live;
}
