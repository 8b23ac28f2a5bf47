/**
 * Finds out, across a whole program, where its context and the kernel's pointers go. It follows what the verifier
 * follows: registers, whole slots of the stack, calls and callbacks.
 */
import type { Btf } from '../../object/btf.js';
import { mapLoadedBy } from '../../object/declarations.js';
import { Alu, Class, Code, FRAME, FROM_REGISTER, Pseudo } from '../../object/instruction.js';
import { accessSizeOf, classOf, fetchedInto, helperOf, operationOf, storesOperand } from '../../object/instruction.js';
import { isLoad, isPacketLoad, isStore } from '../../object/instruction.js';
import type { CoreRecord, Instruction } from '../../object/instruction.js';
import { GENERATED } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { getOrCreate } from '../../support/memo.js';
import { calledBy } from '../analysis/call-sites.js';
import { absorb, copyMachine, walk } from '../analysis/dataflow.js';
import type { Lattice, Machine } from '../analysis/dataflow.js';
import { helperName, prototypeOfHelper } from '../helpers/helpers.js';
import { NUMBER, add, join, only, slotKey, stackSlotsOf } from './kinds.js';
import type { Kinds } from './kinds.js';
import type { ContextField, ContextShape } from './context-memory.js';
import { isLocalStorage } from './storage.js';

/** Whole slots of every frame, by `slotKey`. One that is missing holds a number. */
type Stack = Map<string, Kinds>;

type State = Machine<string, Kinds>;

interface Summary {
  readonly entry: State;
  /** The registers before each instruction. */
  readonly before: (readonly Kinds[] | undefined)[];
  /** What it stores in its callers' frames. */
  readonly writes: Stack;
  returns: Kinds;
}

const UNSET: Kinds = ['unset'];
const KINDS: Lattice<Kinds> = { join, unwritten: NUMBER };

/** By helper: the register in which its callback gets the argument that the helper takes after the callback. */
const CALLBACK_CONTEXT: Record<string, number> = {
  bpf_loop: 2,
  bpf_user_ringbuf_drain: 2,
  bpf_find_vma: 3,
  bpf_for_each_map_elem: 4,
};

/** The name of the member that a CO-RE access ends in. */
function memberNameOf(btf: Btf, core: CoreRecord): string | undefined {
  let [id, name] = [core.type, ''];
  for (const index of btf.string(core.access).split(':').slice(1)) {
    const type = btf.type(btf.resolve(id));
    const member = 'members' in type ? type.members[Number(index)] : undefined;
    if (!member) return undefined;
    ({ type: id, name } = member);
  }
  return name;
}

/** Which end of the context's buffer this load of the context gives, if any. */
export function bufferEndLoadedBy(
  { btf }: BpfObject,
  { buffer }: ContextShape,
  { off, core }: Instruction,
): 'start' | 'end' | undefined {
  if (!buffer) return undefined;
  // With CO-RE, the object's own struct may have the field elsewhere.
  const isOf = (field: ContextField | undefined): boolean =>
    field !== undefined && (core ? memberNameOf(btf!, core) === field.name : off === field.offset);
  return isOf(buffer.start) ? 'start' : isOf(buffer.end) ? 'end' : undefined;
}

class Analysis {
  readonly summaries = new Map<BpfFunction, Summary>();
  readonly #object: BpfObject;
  readonly #shape: ContextShape;
  #changed = false;

  constructor(object: BpfObject, program: BpfFunction, shape: ContextShape) {
    this.#object = object;
    this.#shape = shape;
    this.#enter(program, [['context']], new Map());
    while (this.#changed) {
      this.#changed = false;
      for (const [fn, summary] of this.summaries) this.#sweep(fn, summary);
    }
  }

  #enter(fn: BpfFunction, args: readonly Kinds[], stack: Stack): Summary {
    const registers = Array.from({ length: 11 }, (_, i): Kinds =>
      i === FRAME ? [`stack:0:${fn.id}`] : (args[i - 1] ?? UNSET),
    );
    const known = this.summaries.get(fn);
    if (!known || absorb(known.entry, { registers, stack }, KINDS)) this.#changed = true;
    return getOrCreate(this.summaries, fn, () => ({
      entry: copyMachine({ registers, stack }),
      before: [],
      writes: new Map(),
      returns: [],
    }));
  }

  #sweep(fn: BpfFunction, summary: Summary): void {
    walk(fn.instructions, summary.entry, KINDS, (state, instruction, index) => {
      summary.before[index] = state.registers;
      this.#step(fn, state, instruction);
    });
  }

  #step(fn: BpfFunction, state: State, instruction: Instruction): void {
    const { code, dst } = instruction;
    const kind = classOf(instruction);
    const set = (kinds: Kinds): void => void (state.registers = state.registers.with(dst, kinds));
    if (code === Code.CALL || isPacketLoad(instruction)) {
      const result = code === Code.CALL ? this.#call(fn, state, instruction) : NUMBER;
      state.registers = state.registers.map((kinds, i) => (i === 0 ? result : i <= 5 ? UNSET : kinds));
    } else if (code === Code.EXIT) {
      const summary = this.summaries.get(fn)!;
      const returns = join(summary.returns, state.registers[0]!);
      this.#changed ||= returns !== summary.returns;
      summary.returns = returns;
    } else if (code === Code.LOAD_64) set(this.#address(instruction));
    else if (isLoad(instruction)) set(this.#load(state, instruction));
    else if (isStore(instruction)) this.#store(fn, state, instruction);
    else if (kind === Class.ALU32 || kind === Class.ALU64) set(this.#arithmetic(fn, state, instruction));
  }

  #isOurs({ instructions: [first] }: BpfFunction): boolean {
    return first?.line !== undefined && this.#object.btf!.string(first.line.file) === GENERATED;
  }

  #address(instruction: Instruction): Kinds {
    if (instruction.callee !== undefined) return [`function:${instruction.callee}`];
    const map = instruction.symbol && mapLoadedBy(this.#object, instruction);
    if (map) return isLocalStorage(map) ? [`storage:${map.name}`] : ['other'];
    if (instruction.symbol) return ['memory'];
    return instruction.src === Pseudo.MAP_VALUE ? ['shared'] : NUMBER;
  }

  #arithmetic(fn: BpfFunction, { registers }: State, instruction: Instruction): Kinds {
    const { code, dst, src, imm, off, core } = instruction;
    const operation = operationOf(instruction);
    const source = code & FROM_REGISTER ? registers[src]! : undefined;
    if (classOf(instruction) !== Class.ALU64 || off !== 0) return NUMBER;
    if (operation === Alu['=']) {
      // A stub's null stands for a pointer of the kernel's, through which a program may read zeros.
      return source ?? (dst === 0 && imm === 0 && this.#isOurs(fn) ? ['kernel'] : NUMBER);
    }
    const by = source || core ? undefined : imm;
    if (operation === Alu['+=']) return add(registers[dst]!, source ?? NUMBER, by);
    return operation === Alu['-='] ? add(registers[dst]!, NUMBER, by && -by) : NUMBER;
  }

  #load({ registers, stack }: State, instruction: Instruction): Kinds {
    const whole = accessSizeOf(instruction) === 8;
    const from = (base: Kinds[number]): Kinds => {
      // Any answer of the test's may be the address of made-up memory.
      if (base === 'shared') return ['kernel'];
      if (base === 'context' && bufferEndLoadedBy(this.#object, this.#shape, instruction)) return ['memory'];
      if (!whole || base === 'number' || base === 'unset') return NUMBER;
      if (base === 'kernel') return ['kernel'];
      if (base === 'context' || base === 'moved') return this.#shape.follows(instruction.off) ? ['kernel'] : NUMBER;
      const [slot] = stackSlotsOf([base], instruction.off);
      if (!slot) return ['other'];
      const anywhere = stack.get(slotKey({ ...slot, offset: undefined }));
      if (slot.offset !== undefined) return join(stack.get(slotKey(slot)) ?? NUMBER, anywhere ?? []);
      const frame = [...stack].filter(([key]) => key.endsWith(`:${slot.frame}`)).flatMap(([, kinds]) => kinds);
      return frame.includes('kernel') ? ['kernel'] : ['other'];
    };
    return registers[instruction.src]!.map(from).reduce(join, []);
  }

  #write(fn: BpfFunction, stack: Stack, key: string, kinds: Kinds, surely: boolean): void {
    stack.set(key, surely ? kinds : join(stack.get(key) ?? NUMBER, kinds));
    if (key.endsWith(`:${fn.id}`)) return;
    const { writes } = this.summaries.get(fn)!;
    const all = join(writes.get(key) ?? [], kinds);
    this.#changed ||= all !== writes.get(key);
    writes.set(key, all);
  }

  #store(fn: BpfFunction, state: State, instruction: Instruction): void {
    const { dst, src, off } = instruction;
    const base = state.registers[dst]!;
    const value = storesOperand(instruction) && classOf(instruction) === Class.STX ? state.registers[src]! : NUMBER;
    // A stub writes a pointer byte by byte.
    const kept = accessSizeOf(instruction) === 8 || only(value, 'kernel') ? value : NUMBER;
    for (const slot of stackSlotsOf(base, off)) {
      const exact = slot.offset !== undefined;
      const stored = exact || kept.includes('kernel') ? (exact ? kept : (['kernel'] as const)) : undefined;
      if (stored) this.#write(fn, state.stack, slotKey(slot), stored, exact && base.length === 1);
    }
    const fetched = fetchedInto(instruction);
    if (fetched !== undefined) state.registers = state.registers.with(fetched, NUMBER);
  }

  #callFunction(caller: BpfFunction, stack: Stack, id: string, args: readonly Kinds[]): Kinds {
    const callee = this.#object.functions.get(id)!;
    const { writes, returns } = this.#enter(callee, args, stack);
    // A pointer that a stub leaves unfilled is null too, and the caller may read zeros through it.
    for (const key of this.#isOurs(callee) ? stackSlotsOf(args.flat()).map(slotKey) : [])
      if (only(stack.get(key) ?? NUMBER, 'number')) this.#write(caller, stack, key, ['kernel'], false);
    for (const [key, kinds] of [...writes]) this.#write(caller, stack, key, kinds, false);
    return returns;
  }

  #call(fn: BpfFunction, { registers, stack }: State, instruction: Instruction): Kinds {
    const args = registers.slice(1, 6);
    if (instruction.callee !== undefined) return this.#callFunction(fn, stack, instruction.callee, args);
    if (this.#shape.lacks?.(calledBy(instruction)!)) return ['kernel'];
    const helper = helperOf(instruction);
    const { parameters, result } = (helper !== undefined && prototypeOfHelper(helper)) || {};
    args.slice(0, parameters?.length).forEach((kinds, index) => {
      for (const callback of kinds.filter((kind) => kind.startsWith('function:'))) {
        const place = CALLBACK_CONTEXT[helperName(helper ?? 0)];
        const given = [1, 2, 3, 4].map((i): Kinds =>
          i === place ? args[index + 1]! : i > (place ?? 3) ? UNSET : ['other'],
        );
        this.#callFunction(fn, stack, callback.slice('function:'.length), given);
      }
      const type = parameters?.[index]!.type;
      if (type && (type.kind !== 'pointer' || type.toConst)) return;
      // A helper may fill anything from there up, so what stood there is no longer certain.
      for (const { frame, offset = -512 } of stackSlotsOf(kinds)) {
        for (const key of stack.keys())
          if (key.endsWith(`:${frame}`) && parseInt(key) >= offset) this.#write(fn, stack, key, NUMBER, false);
      }
    });
    return result?.kind === 'pointer' ? ['memory'] : result ? NUMBER : ['other'];
  }
}

/** For each function that the program can reach, the registers before each of its instructions. */
export function pointersIn(
  object: BpfObject,
  program: BpfFunction,
  shape: ContextShape,
): Map<BpfFunction, readonly (readonly Kinds[] | undefined)[]> {
  return new Map([...new Analysis(object, program, shape).summaries].map(([fn, { before }]) => [fn, before]));
}

/** The offsets at which a program loads from its context. */
export function offsetsRead(object: BpfObject, program: BpfFunction): number[] {
  return [...pointersIn(object, program, { follows: () => false })].flatMap(([{ instructions }, before]) =>
    instructions.flatMap((one, index) => (isLoad(one) && before[index]?.[one.src]!.includes('context') ? one.off : [])),
  );
}
