/** The instructions that stand in for one instruction of a function. */
import { register } from '../../object/assembler.js';
import { Linkage } from '../../object/btf-types.js';
import { Alu, Class, Code, FROM_REGISTER } from '../../object/instruction.js';
import { accessSizeOf, classOf, helperOf, isLoad, isStore, operationOf } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { spareSlot } from '../stubs/frame.js';
import { Helper, prototypeOfHelper } from '../helpers/helpers.js';
import { liveRegisters } from '../analysis/liveness.js';
import { planCall } from './calls.js';
import { only, stackSlotsOf } from './kinds.js';
import type { Kinds } from './kinds.js';
import { BUFFER, BUFFER_SIZE, CONTEXT, COPIES, COPY_SIZE, END, HAS_WRAPPER } from './context-memory.js';
import { MADE_UP, ONE, PAST_CONTEXT, REAL, START, WORD } from './context-memory.js';
import type { StandInEnvironment, StandInShape } from './context-memory.js';
import { pointerForStore } from './made-up-stores.js';
import { PageCode } from './page-code.js';
import { bufferEndLoadedBy } from './pointers.js';

const EOPNOTSUPP = 95;
const ALL = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];

export function isGlobal({ btf }: BpfObject, fn: BpfFunction | undefined): boolean {
  return fn?.type !== undefined && btf!.typeOf(fn.type, 'func').linkage === Linkage.GLOBAL;
}

export class Editor {
  /** Some code compares a register with the real context, whose address the program must then save at its start. */
  needsReal = false;
  /** How many words of the stack the edits use. */
  spareSlots = 0;
  readonly #object: BpfObject;
  readonly #fn: BpfFunction;
  readonly #shape: StandInShape;
  readonly #environment: StandInEnvironment;
  /** The function calls a variadic helper or a global function, which may need registers that look unused. */
  readonly #hasHiddenUses: boolean;
  /** Whether the store with this index may go to a made-up struct. */
  readonly #mayWrite: (index: number) => boolean;
  #code: PageCode;
  #index = 0;
  #registers: readonly Kinds[] = [];

  constructor(
    object: BpfObject,
    fn: BpfFunction,
    shape: StandInShape,
    environment: StandInEnvironment,
    mayWrite: (index: number) => boolean,
  ) {
    this.#mayWrite = mayWrite;
    this.#code = new PageCode(environment);
    this.#object = object;
    this.#fn = fn;
    this.#shape = shape;
    this.#environment = environment;
    this.#hasHiddenUses = fn.instructions.some(
      (one) =>
        prototypeOfHelper(helperOf(one) ?? 0)?.variadic || isGlobal(object, object.functions.get(one.callee ?? '')),
    );
  }

  /** Gives nothing where the instruction can stay. */
  edit(index: number, registers: readonly Kinds[]): Instruction[] | undefined {
    const relocated = this.#shape.relocate?.(this.#fn.instructions[index]!);
    const instruction = { ...(relocated ?? this.#fn.instructions[index]!), label: undefined, line: undefined };
    [this.#code, this.#index, this.#registers] = [new PageCode(this.#environment), index, registers];
    if (instruction.code === Code.CALL && instruction.callee === undefined) this.#call(instruction);
    else if (isLoad(instruction)) this.#load(instruction);
    else if (isStore(instruction)) this.#store(instruction);
    else if (classOf(instruction) === Class.ALU64) this.#arithmetic(instruction);
    else if (this.#shape.wrapped && instruction.symbol?.name === HAS_WRAPPER)
      this.#code.page(register(instruction.dst), ONE);
    return this.#code.instructions.length > 0 ? this.#code.instructions : relocated && [instruction];
  }

  /** The registers whose values are still wanted at an instruction. */
  #needed(index: number): number[] {
    const live = liveRegisters(this.#object, this.#fn)[index]!;
    return ALL.filter((number) => {
      const kinds = this.#registers[number]!;
      if (live & (1 << number)) return !only(kinds, 'unset');
      return this.#hasHiddenUses && number >= 1 && number <= 5 && !kinds.includes('unset');
    });
  }

  /** Keeps registers around `body`: in `spare` ones first, since the program may have left little of the stack. */
  #keeping(kept: readonly number[], spare: readonly number[], body: () => void): void {
    const code = this.#code;
    const slot = (i: number): number => spareSlot(i - spare.length);
    this.spareSlots = Math.max(this.spareSlots, kept.length - spare.length);
    kept.forEach((number, i) =>
      i < spare.length
        ? code.op(register(spare[i]!), '=', register(number))
        : code.store('r10', slot(i), 8, register(number)),
    );
    body();
    kept.forEach((number, i) =>
      i < spare.length
        ? code.op(register(number), '=', register(spare[i]!))
        : code.load(register(number), 8, 'r10', slot(i)),
    );
  }

  /** Gives `body` scratch registers other than `busy`, and restores them afterwards. */
  #borrowing(count: number, busy: readonly number[], body: (borrowed: number[]) => void): void {
    const needed = this.#needed(this.#index);
    const others = ALL.filter((number) => !busy.includes(number));
    const borrowed = others.sort((a, b) => Number(needed.includes(a)) - Number(needed.includes(b))).slice(0, count);
    const kept = borrowed.filter((number) => needed.includes(number));
    this.#keeping(kept, [], () => body(borrowed));
  }

  /** Whether the register holds the context on some paths only. No valid path reads or writes through a number. */
  #isUnsure(number: number, use: 'through' | 'address'): boolean {
    const kinds = this.#registers[number]!;
    return use === 'through' ? !only(kinds, 'context', 'number', 'unset') : !only(kinds, 'context', 'unset');
  }

  /** Copies a register, with the made-up context in place of the real one. If unsure, `into` must be another. */
  #madeUp(into: number, from: number, use: 'through' | 'address'): void {
    const [target, source] = [register(into), register(from)];
    if (!this.#isUnsure(from, use)) return void this.#code.page(target, CONTEXT);
    this.needsReal = true;
    const [other, done] = [Symbol(), Symbol()];
    const code = this.#code.page(target, REAL).load(target, 8, target, 0).jumpIf(target, '!=', source, other);
    if (use === 'through') this.#code.page(target, CONTEXT);
    else this.#code.page(target, MADE_UP).load(target, 8, target, 0);
    code.goto(done).mark(other).op(target, '=', source).mark(done).op(target, '=', target);
  }

  #madeUpInPlace(number: number, busy: readonly number[]): void {
    if (!this.#isUnsure(number, 'address')) return this.#madeUp(number, number, 'address');
    this.#borrowing(1, [number, ...busy], ([borrowed]) => {
      this.#madeUp(borrowed!, number, 'address');
      this.#code.op(register(number), '=', register(borrowed!));
    });
  }

  #load(load: Instruction): void {
    const { dst, src } = load;
    const base = this.#registers[src]!;
    const code = this.#code;
    if (base.includes('context') && !this.#isUnsure(src, 'through')) {
      const bufferEnd = bufferEndLoadedBy(this.#object, this.#shape, load);
      if (bufferEnd) return this.#bufferEnd(dst, bufferEnd);
      // The verifier minds an unknown helper only where it can be reached, as it would this load.
      if (load.off >= (this.#shape.size ?? Infinity)) code.callHelper(PAST_CONTEXT + load.off);
      code.page(register(dst), CONTEXT).emit({ ...load, src: dst });
    } else if (base.includes('kernel')) this.#probe(load);
    else if (base.includes('context')) {
      this.#borrowing(1, [dst, src], ([borrowed]) => {
        this.#madeUp(borrowed!, src, 'through');
        code.emit({ ...load, src: borrowed! });
      });
    }
  }

  /** Both ends are pointers that the verifier knows, so that a program may subtract one from the other. */
  #bufferEnd(into: number, end: 'start' | 'end'): void {
    const code = this.#code.page(register(into), CONTEXT + BUFFER);
    if (end === 'start' && !this.#shape.buffer!.moves) return;
    this.#borrowing(1, [into], ([borrowed]) => {
      const offset = register(borrowed!);
      code
        .word(offset, end === 'start' ? START : END)
        .op(offset, '&=', BUFFER_SIZE - 1)
        .op(register(into), '+=', offset);
    });
  }

  /** As with the kernel's own pointers, a load through a bad one gives zero. */
  #probe(load: Instruction): void {
    const { dst, src, off, core } = load;
    const code = this.#code;
    const needed = this.#needed(this.#index + 1).filter((number) => number !== dst);
    const kept = needed.filter((number) => number <= 5);
    const spare = ALL.filter((number) => number > 5 && number !== src && number !== dst && !needed.includes(number));
    const shift = (number: number, operation: '+=' | '-='): PageCode =>
      code.emit({ code: Class.ALU64 | Alu[operation], dst: number, imm: off, core });
    this.#keeping(kept, spare, () => {
      if (this.#registers[src]!.includes('context')) this.#madeUp(src === 1 ? 2 : 1, src, 'address');
      code.op('r3', '=', register(this.#registers[src]!.includes('context') ? (src === 1 ? 2 : 1) : src));
      shift(3, '+=');
      // CO-RE may change the size of a load too, so the load itself stays, and finds the copy at its offset.
      this.#code.page('r1', WORD).op('r2', '=', core ? 8 : accessSizeOf(load));
      code.callHelper(Helper.PROBE_READ_KERNEL);
      this.#code.page(register(dst), WORD);
      shift(dst, '-=').emit({ ...load, src: dst });
    });
  }

  #store(store: Instruction): void {
    const { dst, src } = store;
    const base = this.#registers[dst]!;
    if (only(base, 'kernel', 'number') && this.#mayWrite(this.#index)) {
      // A compare-and-exchange has its old value in r0.
      return this.#borrowing(2, [dst, src, 0], (borrowed) => {
        pointerForStore(this.#code, store, borrowed, this.#environment.writableRegions());
        this.#code.emit({ ...store, dst: borrowed[0]! });
      });
    }
    const slots = stackSlotsOf(base).filter(({ offset }) => offset !== undefined);
    const spills = slots.length > 0 && accessSizeOf(store) === 8;
    const toContext = base.includes('context');
    const escapes = classOf(store) === Class.STX && this.#registers[src]!.includes('context') && !spills;
    if (!toContext && !escapes) return;
    this.#borrowing(Number(toContext) + Number(escapes), [dst, src], (borrowed) => {
      if (toContext) this.#madeUp(borrowed[0]!, dst, 'through');
      if (escapes) this.#madeUp(borrowed.at(-1)!, src, 'address');
      this.#code.emit({ ...store, dst: toContext ? borrowed[0]! : dst, src: escapes ? borrowed.at(-1)! : src });
    });
  }

  #arithmetic(instruction: Instruction): void {
    const { code, dst, src } = instruction;
    if (operationOf(instruction) !== Alu['+='] && operationOf(instruction) !== Alu['-=']) return;
    const left = this.#registers[dst]!.includes('context');
    const right = (code & FROM_REGISTER) !== 0 && this.#registers[src]!.includes('context');
    if (left) this.#madeUpInPlace(dst, [src]);
    if (left && !right) this.#code.emit(instruction);
    if (!right) return;
    this.#borrowing(1, [dst, src], ([borrowed]) => {
      this.#madeUp(borrowed!, src, 'address');
      this.#code.emit({ ...instruction, src: borrowed! });
    });
  }

  #call(instruction: Instruction): void {
    const plan = planCall(this.#object, this.#shape, instruction, this.#registers);
    const code = this.#code;
    if (plan.does === 'trap') {
      code.trap(plan.trap);
      if (plan.gives === 'memory') return void code.page('r0', COPIES[0]);
      return void code.op('r0', '=', plan.gives === 'null' ? 0 : -EOPNOTSUPP);
    }
    for (const number of plan.does === 'call' ? plan.madeUp : []) this.#madeUpInPlace(number, [1, 2, 3, 4, 5]);
    plan.copied.slice(0, COPIES.length).forEach((number, i) => {
      const kept = this.#needed(this.#index).filter((other) => other >= 1 && other <= 5 && other !== number);
      this.#keeping(kept, [], () => {
        code.op('r3', '=', register(number)).op('r2', '=', COPY_SIZE);
        this.#code.page('r1', COPIES[i]!).callHelper(Helper.PROBE_READ_KERNEL);
        this.#code.page(register(number), COPIES[i]!);
      });
    });
    if (plan.does === 'emulate') plan.emulation(code);
    else if (code.instructions.length > 0 || plan.call !== instruction) code.emit(plan.call);
  }
}
