/**
 * On the path where a pointer compares as past the packet's end, the verifier forgets what it knew of that register,
 * even if an earlier check rules the path out. Clang may use the same register for an access that only the callers have
 * checked. So each comparison is made on a copy.
 */
import { Assembler, register } from '../../object/assembler.js';
import { reachableFrom } from '../../object/call-graph.js';
import { Alu, Class, Code, Condition, FRAME, FROM_REGISTER } from '../../object/instruction.js';
import { classOf, helperOf, inPlaceOf, operationOf } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { liveRegisters } from '../analysis/liveness.js';
import { helperNumber, prototypeOfHelper } from '../helpers/helpers.js';
import { isGlobal } from '../stand-in/editor.js';
import { withOwnCopies } from '../stand-in/pass.js';

const ORDERINGS: readonly number[] = [Condition['>'], Condition['>='], Condition['<'], Condition['<=']];
const REGISTERS = Array.from({ length: FRAME }, (_, number) => number);

const ordersRegisters = (one: Instruction): boolean =>
  classOf(one) === Class.JMP && (one.code & FROM_REGISTER) !== 0 && ORDERINGS.includes(operationOf(one));

/** A variadic helper or a global function may need registers that look unused, so it counts as a helper that takes five. */
function liveIn(object: BpfObject, fn: BpfFunction): Uint16Array {
  const mayTakeAll = (one: Instruction): boolean =>
    one.code === Code.CALL &&
    (!!prototypeOfHelper(helperOf(one) ?? 0)?.variadic || isGlobal(object, object.functions.get(one.callee ?? '')));
  const takingAll = { src: 0, imm: helperNumber('bpf_perf_event_output')!, callee: undefined };
  const instructions = fn.instructions.map((one) => (mayTakeAll(one) ? { ...one, ...takingAll } : one));
  return liveRegisters(object, { ...fn, instructions });
}

function bodyOf(object: BpfObject, fn: BpfFunction): Instruction[] {
  const live = liveIn(object, fn);
  return fn.instructions.flatMap((one, index) => {
    if (!ordersRegisters(one)) return one;
    const free = REGISTERS.filter((number) => !(live[index]! & (1 << number)));
    // Where only one register is free, it goes to the pointer that was just moved along, since the other is the end.
    const moved = fn.instructions.slice(Math.max(index - 8, 0), index).findLast(({ code, dst }) => {
      return code === (Class.ALU64 | Alu['+=']) && (dst === one.dst || dst === one.src);
    });
    const sides = moved?.dst === one.src ? (['src', 'dst'] as const) : (['dst', 'src'] as const);
    const code = new Assembler();
    const jump = { ...one, label: undefined, line: undefined };
    sides.slice(0, free.length).forEach((side, at) => {
      code.op(register(free[at]!), '=', register(one[side]));
      jump[side] = free[at]!;
    });
    return inPlaceOf(one, [...code.instructions, jump]);
  });
}

/** The program's new body. The functions that it needs are added to `object`, which must be editable. */
export function comparingCopies(object: BpfObject, program: BpfFunction): Instruction[] {
  const code = reachableFrom(object, [program]);
  return withOwnCopies(object, program, {
    bodies: new Map(code.map((fn) => [fn.id, bodyOf(object, fn)])),
    changed: new Set(code.filter(({ instructions }) => instructions.some(ordersRegisters)).map(({ id }) => id)),
    madeStatic: new Set(),
  });
}
