/** Code that writes an answer's values through pointers, and makes the pointers inside them. It uses r0 to r5. */
import type { Assembler, Register } from '../../object/assembler.js';
import { forEachLeaf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import type { ElfSymbol } from '../../object/elf.js';
import type { AccessSize } from '../../object/instruction.js';
import { Helper } from '../helpers/helpers.js';
import { castToArena } from './arena.js';
import type { AnswerShape, Patch, PointerShape, Reference } from './features.js';
import { HALT } from './halting.js';
import { PACKET_POINTERS } from './log-writer.js';
import type { Fetch, LogWriter } from './log-writer.js';
import { RecordKind } from './mock-memory.js';
import type { StubVariant } from './variant.js';

/** How a stub gets at what it was given. */
export interface StubInputs {
  /** Index -1 is the place for a struct that is returned by value. */
  readonly argument: (index: number) => Fetch;
  readonly context: Fetch;
  /** The parameters that always point into the stack. */
  readonly onStack: readonly number[];
  readonly mapSymbol: (name: string) => ElfSymbol;
}

/** Puts the address of a byte of the answer's data in a register. It uses r5. */
type DataAddress = (into: Register, offset: number) => Assembler;

export class PatchCode {
  readonly #code: Assembler;
  readonly #log: LogWriter;
  readonly #variant: StubVariant;
  readonly #inputs: StubInputs;
  readonly #data: DataAddress;
  /** The answer's data, in an exact stub. */
  readonly #known: Buffer | undefined;

  constructor(
    code: Assembler,
    log: LogWriter,
    variant: StubVariant,
    inputs: StubInputs,
    { constants }: AnswerShape,
    data: DataAddress,
  ) {
    this.#code = code;
    this.#log = log;
    this.#variant = variant;
    this.#inputs = inputs;
    this.#data = data;
    this.#known = constants && Buffer.from(constants.data, 'hex');
  }

  writeThrough(parameter: number, patch: Patch): void {
    const { capture } = this.#variant.signature.parameters[parameter]!;
    const pointer = this.#inputs.argument(parameter);
    // An answer puts no pointer into an arena, so the patch asks for its base just once, in r3.
    const base: Fetch = this.#variant.inArena?.includes(parameter)
      ? (into) => (pointer(into), castToArena(this.#code))
      : pointer;
    const write = (): void => this.#patch(base, patch, capture.as === 'context' ? capture.type : undefined);
    // The verifier would take even a stack address for one that may be null, and so see a way round the writes.
    if (this.#inputs.onStack.includes(parameter)) return write();
    pointer('r3');
    this.#code.unless('r3', '==', 0, write);
  }

  /** Writes the whole of a struct that is returned by value. */
  copyTo(place: Fetch, patch: Patch): void {
    const { result } = this.#variant.signature;
    this.#data('r3', patch.start).op('r2', '=', 'type' in result ? result.type.size : 0);
    place('r1');
    this.#code.callHelper(Helper.PROBE_READ_KERNEL);
    for (const [offset, pointer] of patch.pointers) this.#set(place, offset, pointer);
  }

  /** Puts the pointer in r0. One to a value leads to a copy, which the program may write to and no other call sees. */
  pointer(pointer: PointerShape): void {
    if (pointer.to !== 'value') return this.#reference('r0', pointer);
    const { start, end } = pointer.patch;
    const code = this.#code;
    const link = (patch: Patch): void => {
      for (const [offset, inner] of patch.pointers) {
        if (inner.to === 'value') code.op('r1', '=', 'r0').op('r1', '+=', inner.patch.start - start);
        else this.#reference('r1', inner);
        code
          .op('r2', '=', 'r0')
          .op('r2', '+=', patch.start - start + offset)
          .store('r2', 0, 8, 'r1');
        if (inner.to === 'value') link(inner.patch);
      }
    };
    this.#log.allocate(this.#variant.id, (into) => this.#data(into, start), end - start);
    link(pointer.patch);
  }

  /** Puts the packet's start in `into`, and ends the run if the packet is shorter than this. Uses r4 and r5. */
  checkPacket(into: Register, length: number): void {
    const [data, end] = PACKET_POINTERS[this.#variant.contextTag!]!;
    const code = this.#code;
    this.#inputs.context('r5');
    code.load(into, 4, 'r5', data).load('r5', 4, 'r5', end);
    if (length === 0) return;
    code.op('r4', '=', into).op('r4', '+=', length);
    code.unless('r4', '<=', 'r5', () => {
      this.#log.record(this.#variant.id, RecordKind.SHORT_PACKET, [(word) => code.op(word, '=', length)]);
      code.constant('r0', HALT).exit();
    });
    // The label of the jump above needs an instruction of this block to stand on.
    code.op(into, '=', into);
  }

  #reference(into: Register, reference: Reference): void {
    const code = this.#code;
    if (reference.to === 'context') return this.#inputs.context(into);
    if (reference.to === 'map') return void code.symbolAddress(into, this.#inputs.mapSymbol(reference.name));
    if (reference.to === 'packet' && reference.isEnd && !this.#variant.features.countsEnd) {
      this.#inputs.context('r5');
      return void code.load(into, 4, 'r5', PACKET_POINTERS[this.#variant.contextTag!]![1]);
    }
    if (reference.to === 'packet') this.checkPacket(into, reference.offset + reference.size);
    else this.#inputs.argument(reference.parameter)(into);
    if (reference.offset !== 0) code.op(into, '+=', reference.offset);
  }

  #set(base: Fetch, offset: number, pointer: PointerShape): void {
    this.pointer(pointer);
    base('r3');
    this.#code.store('r3', offset, 8, 'r0');
  }

  #patch(base: Fetch, patch: Patch, context?: CType): void {
    const code = this.#code;
    if (patch.mask) this.#data('r1', patch.start);
    base('r3');
    this.#bytes(patch, context);
    for (const [offset, distance] of patch.moves)
      code.load('r4', 8, 'r3', offset).op('r4', '+=', distance).store('r3', offset, 8, 'r4');
    for (const [offset, pointer] of patch.pointers) {
      if (pointer.to !== 'value' || pointer.replaces || this.#variant.features.replacesPointers) {
        this.#set(base, offset, pointer);
        continue;
      }
      const member: Fetch = (into) => (base(into), code.load(into, 8, into, offset));
      const done = Symbol();
      member('r3');
      code.unless('r3', '==', 0, () => (this.#patch(member, pointer.patch), code.goto(done)));
      this.#set(base, offset, pointer);
      code.mark(done);
    }
  }

  /** From r1 to r3. Memory is written byte by byte, which needs no alignment; a context takes whole fields only. */
  #bytes(patch: Patch, context: CType | undefined): void {
    const code = this.#code;
    const mask = Buffer.from(patch.mask, 'hex');
    const known = this.#known?.subarray(patch.start);
    const copy = (offset: number, size: AccessSize): void => {
      if (known) code.constant('r4', Buffer.concat([known.subarray(offset, offset + size)], 8).readBigUInt64LE());
      else code.load('r4', size, 'r1', offset);
      code.store('r3', offset, size, 'r4');
    };
    if (context)
      return forEachLeaf(context, ({ offset, type }) => mask[offset] && copy(offset, type.size as AccessSize));
    // The verifier follows a constant into the stack only if it is stored in one piece.
    const isWhole = (offset: number, size: number): boolean =>
      offset % size === 0 && mask.subarray(offset, offset + size).filter((bits) => bits === 255).length === size;
    for (let offset = 0; offset < mask.length;) {
      const size = (known ? ([8, 4, 2] as const).find((size) => isWhole(offset, size)) : undefined) ?? 1;
      const bits = mask[offset]!;
      if (bits === 255) copy(offset, size);
      else if (bits) {
        code
          .load('r4', 1, 'r3', offset)
          .op('r4', '&=', 255 - bits)
          .load('r0', 1, 'r1', offset)
          .op('r0', '&=', bits);
        code.op('r4', '|=', 'r0').store('r3', offset, 1, 'r4');
      }
      offset += size;
    }
  }
}
