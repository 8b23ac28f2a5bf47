/** An index of an object's calls: who calls what, and where each argument comes from. */
import { prototypeOf } from '../../object/ctype-from-btf.js';
import { Binding } from '../../object/elf.js';
import { Code, helperOf, kfuncOf } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { isProgram } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { getOrCreate } from '../../support/memo.js';
import { detailOf, flowOf, originKindOf, slotsAt } from './flow.js';
import type { Origin, Origins } from './flow.js';
import { helperName } from '../helpers/helpers.js';

/** An instruction that calls a function, helper or kfunc, or that takes a function's address. */
export interface Site {
  readonly caller: BpfFunction;
  readonly index: number;
  readonly instruction: Instruction;
}

/** A function's id, or a helper's or kfunc's name. */
export function calledBy(instruction: Instruction): string | undefined {
  if (instruction.code !== Code.CALL) return instruction.callee;
  const helper = helperOf(instruction);
  return helper === undefined ? (instruction.callee ?? kfuncOf(instruction)) : helperName(helper);
}

/** The helpers and kfuncs whose callbacks the kernel runs later, when the run is over. */
export const DEFERS = /^bpf_(timer_set_callback|wq_set_callback|task_work_schedule)/;

/**
 * A function that no BPF call can carry takes one pointer to its arguments, 8 bytes each: a pack. This gives, by the
 * function's id, how many slots come before its first parameter.
 */
export type Packs = ReadonlyMap<string, number>;

/** Who calls what in an object, and with what. */
export class CallSites {
  readonly #object: BpfObject;
  readonly #packs: Packs;
  readonly #sites = new Map<string, Site[]>();

  constructor(object: BpfObject, packs: Packs = new Map()) {
    this.#object = object;
    this.#packs = packs;
    for (const caller of object.functions.values()) {
      caller.instructions.forEach((instruction, index) => {
        const called = calledBy(instruction);
        if (called !== undefined) getOrCreate(this.#sites, called, () => []).push({ caller, index, instruction });
      });
    }
  }

  of(called: string): readonly Site[] {
    return this.#sites.get(called) ?? [];
  }

  /** Everything that is called anywhere. */
  get called(): string[] {
    return [...this.#sites.keys()];
  }

  /** The ids of the functions from which any of these can be reached. */
  leadingTo(called: Iterable<string>): Set<string> {
    const found = new Set<string>();
    const pending = [...called];
    for (const name of pending) {
      for (const { caller } of this.of(name)) {
        if (!found.has(caller.id)) pending.push(caller.id);
        found.add(caller.id);
      }
    }
    return found;
  }

  /** Where an argument comes from, as far as the calling function shows. */
  localOrigins({ caller, index, instruction }: Site, parameter: number): Origins {
    const state = flowOf(this.#object, caller).calls.get(index);
    if (!state) return ['loaded'];
    const skipped = this.#packs.get(instruction.callee ?? '');
    if (skipped === undefined) return state.registers[parameter + 1]!;
    const slots = slotsAt(state.registers[1]!, (skipped + parameter) * 8);
    return slots.length === 0 ? ['loaded'] : slots.flatMap((slot) => state.stack.get(slot) ?? ['loaded']);
  }

  /** Where an argument comes from, followed up through callers. What is left as `parameter:0` is a program's context. */
  origins(site: Site, parameter: number, seen = new Set<string>()): Origins {
    const all = this.localOrigins(site, parameter).flatMap((origin): Origins => {
      const sites = originKindOf(origin) === 'parameter' ? this.of(site.caller.id) : [];
      if (sites.length === 0) return [origin];
      const step = `${site.caller.id} ${origin}`;
      if (seen.has(step)) return [];
      seen.add(step);
      return sites.flatMap((outer) => this.origins(outer, Number(detailOf(origin)), seen));
    });
    return [...new Set<Origin>(all)];
  }

  /** Each function that is handed over to run later: its id, the helper or kfunc that takes it, and where. */
  deferredCallbacks(): { callback: string; setter: string; site: Site }[] {
    const setters = this.called.filter((name) => DEFERS.test(name) && !this.#object.functions.has(name));
    return setters.flatMap((setter) =>
      this.of(setter).flatMap((site) =>
        this.origins(site, setter.startsWith('bpf_task_work') ? 3 : 1)
          .filter((origin) => originKindOf(origin) === 'function')
          .map((origin) => ({ callback: detailOf(origin), setter, site })),
      ),
    );
  }

  /** How many registers a variadic call may have set, its `fixed` ones included. Nothing may read the others. */
  registersSet(site: Site, fixed: number): number {
    let count = fixed;
    while (count < 5 && this.#isSet(site, count, new Set())) count++;
    return count;
  }

  #isSet(site: Site, parameter: number, seen: Set<string>): boolean {
    const { caller } = site;
    const { btf } = this.#object;
    return this.localOrigins(site, parameter).every((origin) => {
      if (originKindOf(origin) !== 'parameter') return origin !== 'unset';
      const index = Number(detailOf(origin));
      if (isProgram(caller)) return index === 0;
      if (seen.has(`${caller.id} ${index}`)) return true;
      seen.add(`${caller.id} ${index}`);
      // The verifier goes by the prototype of a global function, and the kernel fills that of a callback.
      const declared = !btf || caller.type === undefined || index < prototypeOf(btf, caller.type).parameters.length;
      return this.of(caller.id).every((outer) =>
        outer.instruction.code === Code.CALL && caller.binding === Binding.LOCAL
          ? this.#isSet(outer, index, seen)
          : declared,
      );
    });
  }
}
