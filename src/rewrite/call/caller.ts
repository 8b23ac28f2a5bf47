/** The generated program through which a test calls a C function. */
import { Assembler, register } from '../../object/assembler.js';
import type { Register } from '../../object/assembler.js';
import { forEachLeaf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { mapsOf } from '../../object/declarations.js';
import type { AccessSize } from '../../object/instruction.js';
import { addFunction } from '../../object/model.js';
import type { BpfObject } from '../../object/model.js';
import type { Capture } from '../stubs/capture.js';
import { Helper } from '../helpers/helpers.js';
import { PACKET_POINTERS } from '../stubs/log-writer.js';
import { ARGUMENTS, MAX_STRING } from '../stubs/mock-memory.js';

/** Offsets in the scratchpad's area for arguments: what the program leaves there. */
export const Report = { RESULT: 0, STATUS: 8, DATA: 16, DATA_END: 24, SIZE: 32 } as const;

/** A packet for a function that takes no context follows so many zeros, since the kernel runs no shorter frame. */
export const LEAD = 14;

export interface CalleeParameter {
  readonly name: string;
  readonly type: CType;
  readonly role: 'scalar' | 'copy' | 'context' | 'data' | 'end' | 'pointer';
  /** What a pointer points to, or what a copy consists of. */
  readonly pointee: CType | undefined;
  /** Its bytes in the area for arguments. */
  readonly offset: number;
  readonly room: number;
  /** Where its pointee stands in the frame, if it holds pointers: only there do those keep their types. */
  readonly frame: number | undefined;
  /** The function compares it with another pointer, so it must lie in the packet. */
  readonly compared: boolean;
}

export interface Callee {
  readonly name: string;
  /** The generated program's name and section. */
  readonly program: string;
  readonly section: string;
  /** The tag of that program's context, where it has a packet. */
  readonly packetContext: string | undefined;
  readonly parameters: readonly CalleeParameter[];
  readonly result: Capture;
  readonly resultOffset: number;
  readonly pack: number | undefined;
  readonly frameSize: number;
}

/** How one pointer argument is passed: to its bytes, as null, as a bare address, as the context, as a map, or into the packet. */
export type PointerForm = 'memory' | 'null' | 'number' | 'context' | `map:${string}` | `packet:${number}`;

/** What the program must be built for. The verifier would not accept one that could do all of these. */
export interface CallShape {
  /** By parameter. */
  readonly forms: readonly PointerForm[];
  /** Pointers inside a parameter's pointee that are set to an offset in the packet, or to its end. */
  readonly cursors: readonly (readonly [parameter: number, offset: number, to: number | 'end'])[];
  /** How many bytes of the packet the function may take as checked. */
  readonly checked: number;
  /** By parameter, the bytes of scalars and of pointees in the frame, in hex, where the verifier must know them. */
  readonly constants?: readonly string[];
}

export const PLAIN_CALL: CallShape = { forms: [], cursors: [], checked: 0 };

/** Registers for the whole program. */
const [CONTEXT, DATA, DATA_END] = ['r6', 'r7', 'r8'] as const;

function wordOf(hex: string, offset: number, type: CType): bigint {
  const word = Buffer.concat([Buffer.from(hex, 'hex').subarray(offset, offset + type.size)], 8).readBigUInt64LE();
  return type.kind === 'integer' && type.signed ? BigInt.asIntN(type.size * 8, word) : word;
}

class CallerCode {
  readonly code = new Assembler();
  readonly #object: BpfObject;
  readonly #callee: Callee;
  readonly #shape: CallShape;
  readonly #fd: number;

  constructor(object: BpfObject, callee: Callee, shape: CallShape, fd: number) {
    this.#object = object;
    this.#callee = callee;
    this.#shape = shape;
    this.#fd = fd;
  }

  #area(into: Register, offset: number): Assembler {
    return this.code.valueAddress(into, this.#fd, ARGUMENTS + offset);
  }

  findPacket(): void {
    const { packetContext, parameters } = this.#callee;
    const code = this.code.op(CONTEXT, '=', 'r1');
    if (!packetContext) return;
    const [data, end] = PACKET_POINTERS[packetContext]!;
    code.load(DATA, 4, CONTEXT, data).load(DATA_END, 4, CONTEXT, end);
    if (!parameters.some(({ role }) => role === 'context')) code.op(DATA, '+=', LEAD);
    this.#area('r1', 0).store('r1', Report.DATA, 8, DATA).store('r1', Report.DATA_END, 8, DATA_END);
    if (this.#shape.checked === 0) return;
    code
      .op('r1', '=', DATA)
      .op('r1', '+=', this.#shape.checked)
      .unless('r1', '<=', DATA_END, () => code.op('r0', '=', 1).exit());
  }

  /** Copies pointees between the area and the frame, in either direction. */
  copyFrame(inwards: boolean): void {
    const { code } = this;
    this.#callee.parameters.forEach(({ frame, pointee, offset }, index) => {
      if (frame === undefined) return;
      this.#area('r1', offset);
      for (let at = 0; at < pointee!.size; at += 8) {
        if (inwards) code.load('r2', 8, 'r1', at).store('r10', frame + at, 8, 'r2');
        else code.load('r2', 8, 'r10', frame + at).store('r1', at, 8, 'r2');
      }
      const hex = this.#shape.constants?.[index];
      if (!inwards || !hex) return;
      forEachLeaf(pointee!, ({ offset: at, type, bits }) => {
        if (bits || type.size > 8 || at % type.size !== 0) return;
        code
          .constant('r2', wordOf(hex, at, { ...type, signed: false } as CType))
          .store('r10', frame + at, type.size as AccessSize, 'r2');
      });
    });
    for (const [index, at, to] of inwards ? this.#shape.cursors : []) {
      if (to === 'end') code.op('r2', '=', DATA_END);
      else code.op('r2', '=', DATA).op('r2', '+=', to);
      code.store('r10', this.#callee.parameters[index]!.frame! + at, 8, 'r2');
    }
  }

  #fetch(into: Register, index: number): void {
    const { role, type, offset, frame } = this.#callee.parameters[index]!;
    const form = this.#shape.forms[index] ?? 'memory';
    const constant = this.#shape.constants?.[index];
    const { code } = this;
    if (form.startsWith('packet:')) code.op(into, '=', DATA).op(into, '+=', Number(form.slice('packet:'.length)));
    else if (role === 'context' || role === 'data' || role === 'end')
      code.op(into, '=', { context: CONTEXT, data: DATA, end: DATA_END }[role]);
    else if (role === 'scalar' && constant) code.constant(into, wordOf(constant, 0, type));
    else if (role === 'scalar' && type.kind === 'integer') {
      // A narrow load gives the verifier the bounds of the parameter's type.
      this.#area(into, offset).load(into, type.size as AccessSize, into, 0);
      if (type.signed && type.size < 8) code.op(into, '<<=', 64 - type.size * 8).op(into, 's>>=', 64 - type.size * 8);
    } else if (role === 'scalar' || form === 'number') this.#area(into, offset).load(into, 8, into, 0);
    else if (form === 'null') code.op(into, '=', 0);
    else if (form === 'context') code.op(into, '=', CONTEXT);
    else if (form !== 'memory')
      code.symbolAddress(into, mapsOf(this.#object).find(({ name }) => `map:${name}` === form)!.symbol);
    else if (frame !== undefined) code.op(into, '=', 'r10').op(into, '+=', frame);
    else this.#area(into, offset);
  }

  call(): void {
    const { name, parameters, pack, frameSize, resultOffset } = this.#callee;
    const { code } = this;
    if (pack === undefined) parameters.forEach((_, index) => this.#fetch(register(index + 1), index));
    else {
      const start = -frameSize - 8 * (pack + parameters.length);
      if (pack > 0) this.#area('r1', resultOffset).store('r10', start, 8, 'r1');
      parameters.forEach((_, index) => {
        this.#fetch('r1', index);
        code.store('r10', start + 8 * (pack + index), 8, 'r1');
      });
      code.op('r1', '=', 'r10').op('r1', '+=', start);
    }
    code.callFunction(name);
  }

  report(): void {
    const { result, resultOffset } = this.#callee;
    if (result.as === 'nothing' || result.as === 'copy') return;
    const code = this.#area('r1', 0).store('r1', Report.RESULT, 8, 'r0');
    if (result.as !== 'pointee' && result.as !== 'string') return;
    this.#area('r1', resultOffset).op('r2', '=', resultSizeOf(result)).op('r3', '=', 'r0');
    code.callHelper(result.as === 'string' ? Helper.PROBE_READ_KERNEL_STR : Helper.PROBE_READ_KERNEL);
    this.#area('r1', 0).store('r1', Report.STATUS, 8, 'r0');
  }
}

export function resultSizeOf(result: Capture): number {
  return result.as === 'string' ? MAX_STRING : 'type' in result ? result.type.size : 0;
}

/** Adds the program to `object`, which must be editable. It returns 0, or 1 if it did not make the call. */
export function addCaller(object: BpfObject, callee: Callee, shape: CallShape, fd: number): void {
  const caller = new CallerCode(object, callee, shape, fd);
  caller.findPacket();
  caller.copyFrame(true);
  caller.call();
  caller.report();
  caller.copyFrame(false);
  const { instructions } = caller.code.op('r0', '=', 0).exit();
  addFunction(object, {
    name: callee.program,
    section: callee.section,
    note: `the test's call of ${callee.name}()`,
    instructions,
  });
}
