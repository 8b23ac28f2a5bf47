/** The generated program through which a test calls a C function. */
import { Assembler, register } from '../../object/assembler.js';
import type { Register } from '../../object/assembler.js';
import { mapsOf } from '../../object/declarations.js';
import { Code, helperOf, isPacketLoad } from '../../object/instruction.js';
import type { AccessSize, Instruction, LineRecord } from '../../object/instruction.js';
import { GENERATED, addFunction } from '../../object/model.js';
import type { BpfObject } from '../../object/model.js';
import { Helper } from '../helpers/helpers.js';
import type { Capture } from '../stubs/capture.js';
import { withSpareSlots } from '../stubs/frame.js';
import { PACKET_POINTERS } from '../stubs/log-writer.js';
import { ARGUMENTS, MAX_STRING } from '../stubs/mock-memory.js';

/** The arguments of a call stand in a part of the mock memory, called the area. The program leaves these at its start. */
export const Report = {
  /** A `Progress`. */
  PROGRESS: 0,
  R0: 8,
  /** A result that is a pointer, and the status of copying what that points to. */
  POINTER: 16,
  STATUS: 24,
  /** The addresses of the packet's ends, of the area, and of the program's stack frame. */
  DATA: 32,
  DATA_END: 40,
  AREA: 48,
  FRAME: 56,
  /** Here starts a result that is a struct, or the copy of what a result points to. */
  SIZE: 64,
} as const;

/** How far the program got. It makes no call if the packet is shorter than the function may assume. */
export const Progress = { STARTED: 0, CALLED: 1, RETURNED: 2 } as const;

/** A packet for a function that takes no context follows so many zeros, since the kernel runs no shorter frame. */
export const LEAD = 14;

/** With more words than this, an entry takes one pointer to them all. */
export const REGISTERS = 5;

export interface Address {
  readonly is: 'area' | 'frame';
  readonly offset: number;
}

/**
 * A 64-bit value, in a form that tells the verifier what it is. A `variable` is a number that is read from the area.
 * A `number` is an address in the area which the verifier does not know to be one.
 */
export type Word =
  | Address
  | { readonly is: 'constant'; readonly value: string }
  | { readonly is: 'variable'; readonly offset: number; readonly size: AccessSize; readonly signed: boolean }
  | { readonly is: 'context' | 'end' }
  | { readonly is: 'packet' | 'number'; readonly offset: number }
  | { readonly is: 'map'; readonly name: string };

/** What the program is built for, as plain data. The verifier would not accept one that could make any call. */
export interface CallShape {
  /** The id of the function to call. */
  readonly entry: string;
  readonly words: readonly Word[];
  /** Bytes that are copied to the stack for the call, and back after it. Only there does a stored pointer keep its type. */
  readonly frames: readonly { readonly area: number; readonly frame: number; readonly size: number }[];
  /** Made after those copies. */
  readonly stores: readonly { readonly to: Address; readonly size: AccessSize; readonly word: Word }[];
  /** How many bytes of the packet the function may take as checked. */
  readonly checked: number;
  /** The packet starts after `LEAD` bytes. */
  readonly lead: boolean;
  /** The function's comparisons are made on copies of their registers. */
  readonly comparesCopies?: true;
}

/** What all calls of one function have in common. */
export interface CallerProgram {
  /** The C function's name. */
  readonly name: string;
  /** The generated program's name and section. */
  readonly program: string;
  readonly section: string;
  /** The tag of that program's context, where the call has a packet. */
  readonly packetContext: string | undefined;
  readonly result: Capture;
  /** The entry is the C function itself, so a pointer result comes in `r0`. */
  readonly direct: boolean;
}

const PREFIX = 'ebpftest_call_';

/** The name of the program that calls this function. */
export const callerOf = (name: string): string => PREFIX + name;

/** The function that this program was generated to call, if it is one of those. */
export const calleeOf = (program: string): string | undefined =>
  program.startsWith(PREFIX) ? program.slice(PREFIX.length) : undefined;

const wordsOf = ({ words, stores }: CallShape): Word[] => [...words, ...stores.map(({ word }) => word)];

/** The names of the maps that the call hands to the function. */
export const mapsGiven = (shape: CallShape): string[] =>
  wordsOf(shape).flatMap((word) => (word.is === 'map' ? [word.name] : []));

export function resultSizeOf(result: Capture): number {
  return result.as === 'string' ? MAX_STRING : 'type' in result ? result.type.size : 0;
}

/** Registers for the whole program. */
const [CONTEXT, DATA, DATA_END, AREA] = ['r6', 'r7', 'r8', 'r9'] as const;

/** A tail call, or a packet load that misses, ends the function that it stands in. A jump reaches only so far. */
const canBeInlined = (instructions: readonly Instruction[]): boolean =>
  instructions.length < 20_000 && !instructions.some((one) => helperOf(one) === Helper.TAIL_CALL || isPacketLoad(one));

class CallerCode {
  readonly code = new Assembler();
  readonly #object: BpfObject;
  readonly #caller: CallerProgram;
  readonly #shape: CallShape;
  readonly #fd: number;

  constructor(object: BpfObject, caller: CallerProgram, shape: CallShape, fd: number) {
    this.#object = object;
    this.#caller = caller;
    this.#shape = shape;
    this.#fd = fd;
  }

  #fetch(into: Register, word: Word): Assembler {
    const { code } = this;
    switch (word.is) {
      case 'area':
        return code.valueAddress(into, this.#fd, ARGUMENTS + word.offset);
      case 'frame':
        return code.op(into, '=', 'r10').op(into, '+=', word.offset);
      case 'number':
        return code.load(into, 8, AREA, Report.AREA).op(into, '+=', word.offset);
      case 'constant':
        return code.constant(into, BigInt(word.value));
      case 'variable': {
        // A narrow load gives the verifier the bounds of the parameter's type.
        const unused = 64 - word.size * 8;
        this.#fetch(into, { is: 'area', offset: word.offset }).load(into, word.size, into, 0);
        return word.signed && unused > 0 ? code.op(into, '<<=', unused).op(into, 's>>=', unused) : code;
      }
      case 'context':
        return code.op(into, '=', CONTEXT);
      case 'end':
        return code.op(into, '=', DATA_END);
      case 'packet':
        return code.op(into, '=', DATA).op(into, '+=', word.offset);
      case 'map':
        return code.symbolAddress(into, mapsOf(this.#object).find(({ name }) => name === word.name)!.symbol);
    }
  }

  start(): void {
    this.code.op(CONTEXT, '=', 'r1');
    this.#fetch(AREA, { is: 'area', offset: 0 }).store(AREA, Report.AREA, 8, AREA).store(AREA, Report.FRAME, 8, 'r10');
  }

  findPacket(): void {
    const { packetContext } = this.#caller;
    if (!packetContext) return;
    const [data, end] = PACKET_POINTERS[packetContext]!;
    const code = this.code.load(DATA, 4, CONTEXT, data).load(DATA_END, 4, CONTEXT, end);
    if (this.#shape.lead) code.op(DATA, '+=', LEAD);
    code.store(AREA, Report.DATA, 8, DATA).store(AREA, Report.DATA_END, 8, DATA_END);
  }

  checkPacket(): void {
    const { code } = this;
    if (this.#shape.checked === 0) return;
    code.op('r1', '=', DATA).op('r1', '+=', this.#shape.checked);
    code.unless('r1', '<=', DATA_END, () => code.op('r0', '=', 0).exit());
  }

  copyFrames(toStack: boolean): void {
    const { code } = this;
    for (const { area, frame, size } of this.#shape.frames) {
      this.#fetch('r1', { is: 'area', offset: area });
      for (let at = 0; at < size; at += 8) {
        if (toStack) code.load('r2', 8, 'r1', at).store('r10', frame + at, 8, 'r2');
        else code.load('r2', 8, 'r10', frame + at).store('r1', at, 8, 'r2');
      }
    }
  }

  store(): void {
    for (const { to, size, word } of this.#shape.stores) {
      const code = this.#fetch('r2', word);
      if (to.is === 'frame') code.store('r10', to.offset, size, 'r2');
      else this.#fetch('r1', to).store('r1', 0, size, 'r2');
    }
  }

  call(note: LineRecord | undefined): void {
    const { code } = this;
    const { entry, words, frames } = this.#shape;
    let bottom = Math.min(0, ...frames.map(({ frame }) => frame));
    if (words.length <= REGISTERS) words.forEach((word, index) => this.#fetch(register(index + 1), word));
    else {
      bottom -= 8 * words.length;
      words.forEach((word, index) => this.#fetch('r1', word).store('r10', bottom + 8 * index, 8, 'r1'));
      this.#fetch('r1', { is: 'frame', offset: bottom });
    }
    const { instructions } = this.#object.functions.get(entry)!;
    if (this.#caller.direct || !canBeInlined(instructions)) return void code.callFunction(entry);

    // The function may store a pointer to a stack frame in its arguments, which the verifier allows only within one frame.
    const hasPacket = this.#caller.packetContext !== undefined;
    if (hasPacket) code.store('r10', (bottom -= 8), 8, CONTEXT);
    const after = Symbol();
    // This does nothing but take a label that the assembler may hold for its next instruction.
    code.op(AREA, '=', AREA);
    for (const one of withSpareSlots([...instructions], -bottom / 8))
      code.instructions.push(one.code === Code.EXIT ? { ...one, code: Code.GOTO, jump: after } : one);
    code.mark(after);
    this.#fetch(AREA, { is: 'area', offset: 0 });
    code.instructions.push({ ...code.instructions.pop()!, line: note });
    if (hasPacket) code.load(CONTEXT, 8, 'r10', bottom);
  }

  report(): void {
    const { result, direct } = this.#caller;
    const { code } = this;
    // After a function that returns nothing, the verifier lets nothing read r0.
    if (result.as !== 'nothing' || !direct) code.store(AREA, Report.R0, 8, 'r0');
    if (result.as !== 'pointee' && result.as !== 'string') return;
    code.load('r3', 8, AREA, direct ? Report.R0 : Report.POINTER).op('r2', '=', resultSizeOf(result));
    this.#fetch('r1', { is: 'area', offset: Report.SIZE });
    code.callHelper(result.as === 'string' ? Helper.PROBE_READ_KERNEL_STR : Helper.PROBE_READ_KERNEL);
    code.store(AREA, Report.STATUS, 8, 'r0');
  }
}

/** Adds the program to `object`, which must be editable.  */
export function addCaller(object: BpfObject, program: CallerProgram, shape: CallShape, fd: number): void {
  const caller = new CallerCode(object, program, shape, fd);
  const { btf } = object;
  const note = `the test's call of ${program.name}()`;
  caller.start();
  caller.findPacket();
  caller.checkPacket();
  caller.code.store(AREA, Report.PROGRESS, 8, Progress.CALLED);
  caller.copyFrames(true);
  caller.store();
  caller.call(btf && { file: btf.addString(GENERATED), text: btf.addString(note), line: 1, column: 0 });
  caller.report();
  // The function may have moved the packet.
  caller.findPacket();
  caller.copyFrames(false);
  const { instructions } = caller.code.store(AREA, Report.PROGRESS, 8, Progress.RETURNED).op('r0', '=', 0).exit();
  addFunction(object, { name: program.program, section: program.section, note, instructions });
}
