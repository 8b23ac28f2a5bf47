/**
 * The pass that replaces markers with code. It runs after all others. That code borrows registers whose values the
 * function no longer needs, so it seldom takes any stack, and the verifier's knowledge of the program is unchanged.
 */
import { Assembler, register } from '../../object/assembler.js';
import type { Register } from '../../object/assembler.js';
import { Code, helperOf, kfuncOf, withPrologue } from '../../object/instruction.js';
import type { Instruction, Label } from '../../object/instruction.js';
import { isMarkerEnd, isMarkerOperand } from '../../object/marker.js';
import { editable } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { getOrCreate } from '../../support/memo.js';
import { blocksOf } from '../analysis/basic-blocks.js';
import { liveRegisters } from '../analysis/liveness.js';
import { Helper, helperNumber } from '../helpers/helpers.js';
import { spareSlot, withSpareSlots } from '../stubs/frame.js';
import { withReachableJumps } from './far-jumps.js';

/** One marker, and the means to write what takes its place. If nothing is written, the marker is just dropped. */
export interface Expansion {
  readonly id: number;
  readonly fn: BpfFunction;
  readonly operands: readonly Register[];
  readonly code: Assembler;
  /** Calls `write` with two registers that it may overwrite. Neither holds an operand. */
  borrow(write: (first: Register, second: Register) => void): void;
  /** Whether the function reads this register's present value later. */
  isLive(name: Register): boolean;
  /** The offset from r10 of a word that the function keeps for this purpose. */
  slot(purpose: string): number;
}

export type Expander = (expansion: Expansion) => void;

const REGISTERS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];
const SAVED_BY_CALLEE = [6, 7, 8, 9];

/** The object as liveness should see it: a call whose arguments are not known reads all five. */
function withCautiousCalls(object: BpfObject): BpfObject {
  const [readsAll] = new Assembler().callHelper(helperNumber('bpf_perf_event_output')!).instructions;
  const isVague = (one: Instruction): boolean =>
    one.code === Code.CALL && (helperOf(one) === Helper.TRACE_PRINTK || kfuncOf(one) !== undefined) && !one.callee;
  const functions = [...object.functions].map(([id, fn]) => {
    const instructions = fn.instructions.map((one) => (isVague(one) ? { ...readsAll!, label: one.label } : one));
    return [id, { ...fn, instructions }] as const;
  });
  return { ...object, functions: new Map(functions) };
}

/** Clang does not know that an `exit` in assembly ends the program, and keeps a marker after it. */
function reachableIn(instructions: readonly Instruction[]): Instruction[] {
  const blocks = blocksOf(instructions);
  const reached = new Set([0]);
  for (const index of reached) blocks[index]!.next.forEach((next) => reached.add(next));
  return blocks.flatMap(({ start, end }, index) => (reached.has(index) ? instructions.slice(start, end) : []));
}

class FunctionExpansion {
  readonly #fn: BpfFunction;
  readonly #live: Uint16Array;
  readonly #slots = new Map<string, number>();
  readonly #spilled = new Set<number>();

  constructor(fn: BpfFunction, live: Uint16Array) {
    this.#fn = fn;
    this.#live = live;
  }

  instructions(expand: Expander): Instruction[] {
    const result: Instruction[] = [];
    const aliases = new Map<Label, Label>();
    /** The label and line record of a marker, which go to whatever comes first in its place. */
    let carried: Pick<Instruction, 'label' | 'line'> = {};
    const carry = ({ label, line }: Instruction): void => {
      if (label && carried.label) aliases.set(label, carried.label);
      carried = { label: carried.label ?? label, line: line ?? carried.line };
    };
    const emit = (one: Instruction): void => {
      carry(one);
      result.push(carried.label === one.label && carried.line === one.line ? one : { ...one, ...carried });
      carried = {};
    };
    let operands: number[] = [];
    this.#fn.instructions.forEach((one, index) => {
      if (isMarkerOperand(one)) operands.push(one.src);
      else if (!isMarkerEnd(one)) return emit(one);
      carry(one);
      if (!isMarkerEnd(one)) return;
      const expansion = this.#expansion(one.imm, operands, this.#live[index + 1]!);
      expand(expansion);
      expansion.code.instructions.forEach(emit);
      operands = [];
    });
    const linked = result.map((one) =>
      one.jump && aliases.has(one.jump) ? { ...one, jump: aliases.get(one.jump) } : one,
    );
    // On some paths such a register may be unset, and the verifier would refuse to save it.
    const prologue = new Assembler();
    for (const number of this.#spilled) prologue.op(register(number), '=', 0);
    return withReachableJumps(
      withSpareSlots(withPrologue(prologue.instructions, reachableIn(linked)), this.#slots.size),
    );
  }

  #expansion(id: number, operands: readonly number[], live: number): Expansion {
    const code = new Assembler();
    const slot = (purpose: string): number => spareSlot(getOrCreate(this.#slots, purpose, () => this.#slots.size));
    const isLive = (number: number): boolean => (live & (1 << number)) !== 0;
    const borrow: Expansion['borrow'] = (write) => {
      const free = REGISTERS.filter((number) => !isLive(number) && !operands.includes(number)).slice(0, 2);
      const spilled = SAVED_BY_CALLEE.filter((one) => isLive(one) && !operands.includes(one)).slice(0, 2 - free.length);
      const [first, second] = [...free, ...spilled].map(register);
      spilled.forEach((number, index) => {
        this.#spilled.add(number);
        code.store('r10', slot(`spill ${index}`), 8, register(number));
      });
      write(first!, second!);
      spilled.forEach((number, index) => code.load(register(number), 8, 'r10', slot(`spill ${index}`)));
    };
    const names = operands.map(register);
    return { id, fn: this.#fn, operands: names, code, borrow, slot, isLive: (name) => isLive(Number(name.slice(1))) };
  }
}

/** The object with no marker left in it. */
export function expandMarkers(object: BpfObject, expand: Expander): BpfObject {
  const cautious = withCautiousCalls(object);
  const result = editable(object);
  for (const fn of object.functions.values()) {
    if (!fn.instructions.some(isMarkerEnd)) continue;
    const live = liveRegisters(cautious, cautious.functions.get(fn.id)!);
    result.functions.set(fn.id, { ...fn, instructions: new FunctionExpansion(fn, live).instructions(expand) });
  }
  return result;
}
