/** Follows values through one function's registers and stack, to learn where a call's arguments come from. */
import { mapLoadedBy, mapsOf } from '../../object/declarations.js';
import { Alu, Class, Code, Condition, FRAME, FROM_REGISTER } from '../../object/instruction.js';
import { accessSizeOf, classOf, fetchedInto, helperOf, operationOf, storesOperand } from '../../object/instruction.js';
import { isJump, isLoad, isPacketLoad, isStore } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { getOrCreate } from '../../support/memo.js';
import { copyMachine, walk } from './dataflow.js';
import type { Machine } from './dataflow.js';
import { Helper } from '../helpers/helpers.js';

/**
 * Where a value may have come from. `parameter` counts from 0, `result` names a call by its index in the function,
 * `stack` is an address in the frame, `inner` a map taken from a map of maps, and `moved` a parameter or result with
 * something added to it.
 */
export type Origin =
  | `${'constant' | 'stack' | 'parameter' | 'result'}:${number}`
  | `${'map' | 'inner' | 'function' | 'moved' | 'output'}:${string}`
  | ('stack' | 'data' | 'map value' | 'loaded' | 'computed' | 'unset');

export type Origins = readonly Origin[];

export const originKindOf = (origin: Origin): string => origin.split(':', 1)[0]!;
export const detailOf = (origin: Origin): string => origin.slice(origin.indexOf(':') + 1);
/** The parameter or result behind a `moved`. */
const rootOf = (origin: Origin): Origin => (originKindOf(origin) === 'moved' ? (detailOf(origin) as Origin) : origin);

/** What the call at `index` may have left in a slot of the stack. */
export const outputOf = (index: number, slot: number): Origin => `output:${index}@${slot}`;

/** The stack has whole 8-byte slots, by their offset from the frame pointer. */
type State = Machine<number, Origins>;

export interface Flow {
  /** The state just before each call, by the call's index. */
  readonly calls: Map<number, State>;
  /** What the function may return. */
  readonly returns: Set<Origin>;
  /** What it loads through, stores through, hands on (to a call or to memory) and compares by size. */
  readonly loadsThrough: Set<Origin>;
  readonly storesThrough: Set<Origin>;
  readonly handsOn: Set<Origin>;
  readonly compares: Set<Origin>;
  /** Bytes of stack that it is seen to use, a multiple of 8. A pointer that a loop moves down may reach further. */
  frameSize: number;
}

/** The operations by which clang turns a 0 or 1 into one of two constants. */
const FOLDS: Record<number, (value: number, operand: number) => number> = {
  [Alu['<<=']]: (value, bits) => value * 2 ** bits,
  [Alu['*=']]: (value, factor) => value * factor,
  [Alu.neg]: (value) => -value,
};

const MOST_NUMBERS = 8;
const COMPUTED: Origins = ['computed'];
const LOADED: Origins = ['loaded'];
const UNSET: Origins = ['unset'];

/** Gives `a` itself where `b` adds nothing. Many constants or addresses become one vague origin, so that loops end. */
function join(a: Origins, b: Origins): Origins {
  if (a === b) return a;
  let all = [...new Set([...a, ...b])];
  for (const [kind, vague] of [
    ['constant', 'computed'],
    ['stack', 'stack'],
  ] as const) {
    const exact = all.filter((origin) => origin.startsWith(`${kind}:`));
    if (exact.length > MOST_NUMBERS || all.includes(vague))
      all = [...all.filter((origin) => origin !== vague && !exact.includes(origin)), vague];
  }
  return all.length === a.length && all.every((origin) => a.includes(origin)) ? a : all;
}

/** The origins after adding `by`, or after adding something unknown. Numbers drop out. */
function moved(origins: Origins, by?: number): Origin[] {
  return origins.flatMap((origin): Origin[] => {
    const kind = originKindOf(origin);
    if (kind === 'stack')
      return [by === undefined || origin === 'stack' ? 'stack' : `stack:${Number(detailOf(origin)) + by}`];
    if (kind === 'parameter' || kind === 'result' || kind === 'output') return [`moved:${origin}`];
    return kind === 'moved' || kind === 'data' || kind === 'map value' ? [origin] : ['computed'];
  });
}

export function slotsAt(origins: Origins, offset = 0): number[] {
  return origins.flatMap((origin) => (origin.startsWith('stack:') ? [Number(detailOf(origin)) + offset] : []));
}

class Analysis {
  readonly flow: Flow = {
    calls: new Map(),
    returns: new Set(),
    loadsThrough: new Set(),
    storesThrough: new Set(),
    handsOn: new Set(),
    compares: new Set(),
    frameSize: 0,
  };
  readonly #object: BpfObject;

  constructor(object: BpfObject) {
    this.#object = object;
  }

  step(state: State, instruction: Instruction, index: number): void {
    const { registers } = state;
    const { code, dst, src } = instruction;
    if (dst > FRAME || src > FRAME) return;
    const kind = classOf(instruction);
    if (code === Code.LOAD_64) registers[dst] = [this.#address(instruction)];
    else if (code === Code.CALL || isPacketLoad(instruction)) this.#call(state, instruction, index);
    else if (code === Code.EXIT) this.#note(this.flow.returns, registers[0]!, false);
    else if (kind === Class.ALU64 || kind === Class.ALU32) registers[dst] = this.#arithmetic(registers, instruction);
    else if (isLoad(instruction)) this.#load(state, instruction);
    else if (isStore(instruction)) this.#store(state, instruction);
    else if (
      isJump(instruction) &&
      code & FROM_REGISTER &&
      ![Condition['=='], Condition['!=']].includes(operationOf(instruction) as never)
    ) {
      const [left, right] = [registers[dst]!.map(rootOf), registers[src]!.map(rootOf)];
      // A pointer that is compared with itself, moved, only walks an array.
      if (!left.every((origin) => right.includes(origin))) this.#note(this.flow.compares, [...left, ...right]);
    }
  }

  #note(set: Set<Origin>, origins: Origins, byRoot = true): void {
    for (const origin of origins) set.add(byRoot ? rootOf(origin) : origin);
  }

  #reach(slots: number[]): number[] {
    for (const slot of slots)
      this.flow.frameSize = Math.min(512, Math.max(this.flow.frameSize, -Math.floor(slot / 8) * 8));
    return slots;
  }

  #address(instruction: Instruction): Origin {
    const map = mapLoadedBy(this.#object, instruction);
    if (map) return `map:${map.name}`;
    if (instruction.callee !== undefined) return `function:${instruction.callee}`;
    if (instruction.symbol) return 'data';
    return instruction.high || instruction.core ? 'computed' : `constant:${instruction.imm >>> 0}`;
  }

  #arithmetic(registers: Origins[], instruction: Instruction): Origins {
    const { code, dst, src, imm, off, core } = instruction;
    const operation = operationOf(instruction);
    const fromRegister = (code & FROM_REGISTER) !== 0;
    if (operation === Alu['='] && off === 0)
      return fromRegister ? registers[src]! : core ? COMPUTED : [`constant:${imm}`];
    const fold = fromRegister || core ? undefined : FOLDS[operation];
    if (fold && registers[dst]!.every((origin) => originKindOf(origin) === 'constant')) {
      const values = registers[dst]!.map((origin) => fold(Number(detailOf(origin)), imm));
      if (values.every((value) => value === (value | 0)))
        return [...new Set(values.map((value): Origin => `constant:${value || 0}`))];
    }
    if (operation !== Alu['+='] || classOf(instruction) !== Class.ALU64) return COMPUTED;
    const sum = fromRegister ? [...moved(registers[dst]!), ...moved(registers[src]!)] : moved(registers[dst]!, imm);
    this.#reach(slotsAt(sum));
    const pointers = sum.filter((origin) => origin !== 'computed');
    return [...new Set(fromRegister && pointers.length > 0 ? pointers : sum)];
  }

  #load({ registers, stack }: State, instruction: Instruction): void {
    const base = registers[instruction.src]!;
    const slots = this.#reach(slotsAt(base, instruction.off));
    this.#note(this.flow.loadsThrough, base);
    const spilled = slots.length === base.length && accessSizeOf(instruction) === 8;
    registers[instruction.dst] = spilled ? slots.map((slot) => stack.get(slot) ?? LOADED).reduce(join) : LOADED;
  }

  #store({ registers, stack }: State, instruction: Instruction): void {
    const { dst, src, off, imm } = instruction;
    const base = registers[dst]!;
    const plain = storesOperand(instruction);
    const value: Origins = classOf(instruction) === Class.ST ? [`constant:${imm}`] : registers[src]!;
    const slots = this.#reach(slotsAt(base, off));
    this.#note(this.flow.storesThrough, base);
    if (dst !== FRAME) this.#note(this.flow.handsOn, value);
    for (const slot of slots) {
      const stored = plain && accessSizeOf(instruction) === 8 ? value : LOADED;
      const whole = Math.floor(slot / 8) * 8;
      stack.set(whole, base.length === 1 ? stored : join(stack.get(whole) ?? LOADED, stored));
    }
    const fetched = fetchedInto(instruction);
    if (fetched !== undefined) registers[fetched] = LOADED;
  }

  #call(state: State, instruction: Instruction, index: number): void {
    const { registers, stack } = state;
    this.flow.calls.set(index, copyMachine(state));
    const given = registers.slice(1, 6).flat();
    this.#note(this.flow.handsOn, given);
    // A function may write where a stack address points, be that an argument or stored in a pack of arguments.
    const stored = slotsAt(registers[1]!).flatMap((pack) =>
      [...stack].flatMap(([at, origins]) => (at >= pack ? origins : [])),
    );
    for (const slot of instruction.callee === undefined ? [] : slotsAt([...given, ...stored])) {
      stack.set(slot, join(stack.get(slot) ?? [], [outputOf(index, slot)]));
    }
    const found = (origin: Origin): Origin => {
      const name = originKindOf(origin) === 'map' ? detailOf(origin) : undefined;
      return name !== undefined && holdsMaps(this.#object, name) ? `inner:${name}` : 'map value';
    };
    registers[0] =
      helperOf(instruction) === Helper.MAP_LOOKUP ? [...new Set(registers[1]!.map(found))] : [`result:${index}`];
    registers.fill(UNSET, 1, 6);
  }
}

function holdsMaps(object: BpfObject, name: string): boolean {
  return mapsOf(object).some((map) => map.name === name && map.inner);
}

const flows = new WeakMap<BpfFunction, Flow>();

export function flowOf(object: BpfObject, fn: BpfFunction): Flow {
  return getOrCreate(flows, fn, () => {
    const analysis = new Analysis(object);
    const registers = Array.from({ length: 11 }, (_, i): Origins =>
      i === FRAME ? ['stack:0'] : i >= 1 && i <= 5 ? [`parameter:${i - 1}`] : UNSET,
    );
    walk(
      fn.instructions,
      { registers, stack: new Map<number, Origins>() },
      { join, unwritten: LOADED },
      (state, instruction, index) => analysis.step(state, instruction, index),
    );
    return analysis.flow;
  });
}
