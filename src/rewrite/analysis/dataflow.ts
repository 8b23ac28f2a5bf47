/** A forward dataflow analysis over a function's registers and stack. A `V` is the set of things that one register or slot may hold. */
import type { Instruction } from '../../object/instruction.js';
import { blocksOf } from './basic-blocks.js';

export interface Machine<Slot, V> {
  registers: V[];
  stack: Map<Slot, V>;
}

export interface Lattice<V> {
  /** Gives `a` itself where `b` adds nothing. */
  join(a: V, b: V): V;
  /** What a slot that is missing from the stack holds. */
  readonly unwritten: V;
}

export function copyMachine<Slot, V>({ registers, stack }: Machine<Slot, V>): Machine<Slot, V> {
  return { registers: [...registers], stack: new Map(stack) };
}

/** Joins `from` into `state`, and tells whether that changed it. */
export function absorb<Slot, V>(
  state: Machine<Slot, V>,
  from: Machine<Slot, V>,
  { join, unwritten }: Lattice<V>,
): boolean {
  let changed = false;
  const merge = (own: V, other: V): V => {
    const joined = join(own, other);
    changed ||= joined !== own;
    return joined;
  };
  state.registers = state.registers.map((own, i) => merge(own, from.registers[i]!));
  for (const slot of new Set([...state.stack.keys(), ...from.stack.keys()]))
    state.stack.set(slot, merge(state.stack.get(slot) ?? unwritten, from.stack.get(slot) ?? unwritten));
  return changed;
}

/** Has `step` change the state at each instruction that can be reached, again and again until nothing new is found. */
export function walk<Slot, V>(
  instructions: readonly Instruction[],
  entry: Machine<Slot, V>,
  lattice: Lattice<V>,
  step: (state: Machine<Slot, V>, instruction: Instruction, index: number) => void,
): void {
  const blocks = blocksOf(instructions);
  const entries: (Machine<Slot, V> | undefined)[] = [copyMachine(entry)];
  // Sweeping in the order of the code visits most blocks after all that lead to them.
  for (const pending = new Set([0]); pending.size > 0;) {
    blocks.forEach(({ start, end, next }, block) => {
      if (!pending.delete(block)) return;
      const state = copyMachine(entries[block]!);
      for (let index = start; index < end; index++) step(state, instructions[index]!, index);
      for (const following of next) {
        const known = entries[following];
        if (!known) entries[following] = copyMachine(state);
        if (!known || absorb(known, state, lattice)) pending.add(following);
      }
    });
  }
}
