/** Code that finds the answer to a call and carries it out. It uses r0 to r5. */
import type { Assembler, Register } from '../../object/assembler.js';
import { forEachLeaf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import type { AccessSize } from '../../object/instruction.js';
import { EbpftestError } from '../../support/errors.js';
import { AnswerMode, NUMBER_OFFSET, outPointeeOf } from './features.js';
import type { ResultMode, Write } from './features.js';
import { Helper } from '../helpers/helpers.js';
import type { Fetch, LogWriter } from './log-writer.js';
import { ANSWERS_SIZE, MAX_BLOB, MOCK_STATE_SIZE, offsetMask } from './mock-memory.js';
import type { StubVariant } from './variant.js';

const MOST_WRITTEN = 8192;

export interface AnswerPlace {
  readonly fd: number;
  /** The target's number among the collection's. */
  readonly mock: number;
  readonly answerSize: number;
}

export class AnswerCode {
  readonly #code: Assembler;
  readonly #place: AnswerPlace;
  readonly #variant: StubVariant;
  readonly #log: LogWriter;

  constructor(code: Assembler, log: LogWriter, place: AnswerPlace, variant: StubVariant) {
    this.#code = code;
    this.#log = log;
    this.#place = place;
    this.#variant = variant;
  }

  /** Counts the call, and moves to the next answer if the present one is used up. */
  advance(): void {
    const { fd, mock, answerSize } = this.#place;
    const code = this.#code.valueAddress('r1', fd, mock * MOCK_STATE_SIZE);
    code.load('r2', 8, 'r1', 0).op('r2', '+=', 1).store('r1', 0, 8, 'r2');
    code.load('r3', 8, 'r1', 8).op('r3', '&=', offsetMask(ANSWERS_SIZE)).valueAddress('r4', fd, 0).op('r4', '+=', 'r3');
    code.load('r4', 8, 'r4', 0).op('r4', '-=', 'r2').op('r4', 's>>=', 63).op('r4', '&=', answerSize);
    code.op('r3', '+=', 'r4').store('r1', 8, 8, 'r3');
  }

  /** Puts the address of a byte of this variant's part of the answer in `into`. Uses r5. */
  address(into: Register, offset: number): Assembler {
    const { fd, mock } = this.#place;
    const code = this.#code
      .valueAddress('r5', fd, mock * MOCK_STATE_SIZE)
      .load('r5', 8, 'r5', 8)
      .op('r5', '&=', offsetMask(ANSWERS_SIZE));
    return code.valueAddress(into, fd, this.#variant.offset + offset).op(into, '+=', 'r5');
  }

  /** Writes through the parameters. */
  writes(argument: (index: number) => Fetch): void {
    const { signature, features, layout } = this.#variant;
    this.#clearOnFailure(argument);
    signature.parameters.forEach(({ capture }, index) => {
      const offset = layout.parameters[index];
      if (offset === undefined) return;
      const code = this.address('r1', offset).load('r2', 8, 'r1', 0).op('r1', '+=', 8);
      if (capture.as === 'buffer') {
        code.unless('r2', '==', 0, () => this.#buffer(offset, argument(index), argument(capture.size)));
        return;
      }
      const setOutPointer = (): Assembler => {
        this.#freshCopy(offset + 8, outPointeeOf(capture)!.size);
        argument(index)('r3');
        return code.store('r3', 0, 8, 'r0');
      };
      // The verifier would take even a stack address for one that may be null, and so see a way round the store.
      if (features.alwaysSetsOutPointer && outPointeeOf(capture)) return void setOutPointer();
      argument(index)('r3');
      code.unless('r3', '==', 0, () => {
        const done = Symbol();
        const context = capture.as === 'context' ? capture.type : undefined;
        features.writes.forEach((write, number) => {
          if (write.parameter !== index) return;
          code.unless('r2', '!=', number + 1, () =>
            (write.setsOutPointer ? setOutPointer() : this.#write(write, context)).goto(done),
          );
        });
        code.mark(done);
      });
    });
  }

  /** Leaves the function with the answer's result. `resultPlace` is where a struct result goes. */
  result(resultPlace: Fetch): void {
    const { signature, features, layout } = this.#variant;
    const code = this.#code;
    if (signature.result.as === 'copy') {
      this.address('r3', layout.result).op('r2', '=', signature.result.type.size);
      resultPlace('r1');
      code.callHelper(Helper.PROBE_READ_KERNEL).op('r0', '=', 0).exit();
      return;
    }
    if (features.results.length > 1) this.address('r1', 0).load('r1', 8, 'r1', 0);
    for (const mode of features.results.slice(0, -1)) code.unless('r1', '!=', AnswerMode[mode], () => this.#give(mode));
    this.#give(features.results.at(-1)!);
  }

  #give(mode: ResultMode): void {
    const { signature, features, layout, maxResult } = this.#variant;
    const { result } = signature;
    const code = this.#code;
    if (mode === 'null' || result.as === 'nothing') code.op('r0', '=', 0);
    else if (mode === 'memory')
      this.#freshCopy(layout.result, 'type' in result ? result.type.size : features.resultSize);
    else if (features.constants) this.#constant(features.constants, result.as === 'scalar' ? result.type : undefined);
    else {
      // A narrow load tells the verifier the bounds of the result's type, which the caller may rely on.
      const type = result.as === 'scalar' && result.type.kind === 'integer' ? result.type : undefined;
      const size = (type?.size ?? 8) as AccessSize;
      this.address('r0', NUMBER_OFFSET).load('r0', size, 'r0', 0);
      if (type?.signed && size < 8) code.op('r0', '<<=', 64 - size * 8).op('r0', 's>>=', 64 - size * 8);
      if (type?.bool || maxResult !== undefined) code.op('r0', '&=', maxResult ?? 1);
    }
    code.exit();
  }

  /** Puts in r0 the address of a copy of some of the answer. The program may write there, and no other call sees that. */
  #freshCopy(offset: number, size: number): void {
    this.#log.allocate(this.#variant.id, (into) => this.address(into, offset), size);
  }

  /** Puts in r0 whichever of these the answer's number is, in a way that shows the verifier its value. */
  #constant(numbers: readonly string[], type: CType | undefined): void {
    const code = this.address('r1', NUMBER_OFFSET).load('r1', 8, 'r1', 0);
    const give = (number: string): Assembler =>
      code.constant(
        'r0',
        type?.kind === 'integer' && type.signed ? BigInt.asIntN(type.size * 8, BigInt(number)) : BigInt(number),
      );
    for (const number of numbers.slice(0, -1))
      code.constant('r2', BigInt(number)).unless('r1', '!=', 'r2', () => give(number).exit());
    give(numbers.at(-1) ?? '0');
  }

  /** From r1 to r3. Memory is written byte by byte, which needs no alignment; a context takes whole fields only. */
  #write({ mask: hex, moves, value }: Write, context: CType | undefined): Assembler {
    const code = this.#code;
    const mask = Buffer.from(hex, 'hex');

    if (mask.length > 0x7ff0 || mask.filter(Boolean).length > MOST_WRITTEN) {
      throw new EbpftestError(
        'ERR_LIMIT',
        `a stub writes at most ${MOST_WRITTEN} bytes through a pointer, within the first 32,000`,
      );
    }
    const known = value === undefined ? undefined : Buffer.from(value, 'hex');
    const copy = (offset: number, size: AccessSize): void => {
      if (known) code.constant('r4', Buffer.concat([known.subarray(offset, offset + size)], 8).readBigUInt64LE());
      else code.load('r4', size, 'r1', offset);
      code.store('r3', offset, size, 'r4');
    };
    if (context) forEachLeaf(context, ({ offset, type }) => mask[offset] && copy(offset, type.size as AccessSize));
    // The verifier follows a constant into the stack only if it is stored in one piece.
    const isWhole = (offset: number, size: number): boolean =>
      offset % size === 0 && mask.subarray(offset, offset + size).filter((bits) => bits === 255).length === size;
    for (let offset = 0; offset < mask.length && !context;) {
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
    for (const [offset, distance] of moves)
      code.load('r4', 8, 'r3', offset).op('r4', '+=', distance).store('r3', offset, 8, 'r4');
    return code;
  }

  /** A read from address 0 fails, and zeroes its target. */
  #clear(buffer: Fetch, size: Fetch): void {
    buffer('r1');
    size('r2');
    this.#code.op('r3', '=', 0).callHelper(Helper.PROBE_READ_KERNEL);
  }

  #clearOnFailure(argument: (index: number) => Fetch): void {
    const { parameters, clearedOnFailure: index = -1 } = this.#variant.signature;
    const capture = parameters[index]?.capture;
    if (capture?.as !== 'buffer' && capture?.as !== 'pointee') return;
    const whole: Fetch = (into) => this.#code.op(into, '=', 'type' in capture ? capture.type.size : 0);
    this.address('r1', NUMBER_OFFSET)
      .load('r1', 8, 'r1', 0)
      .unless('r1', 's>=', 0, () =>
        this.#clear(argument(index), capture.size === undefined ? whole : argument(capture.size)),
      );
  }

  /** Fills the whole buffer, as the helpers do. */
  #buffer(offset: number, buffer: Fetch, size: Fetch): void {
    const code = this.#code;
    this.#clear(buffer, size);
    this.address('r3', offset).load('r2', 8, 'r3', 0).op('r2', '-=', 1).op('r2', '&=', MAX_BLOB).op('r3', '+=', 8);
    size('r4');
    code.unless('r2', '>', 'r4', () => {
      buffer('r1');
      code.callHelper(Helper.PROBE_READ_KERNEL);
    });
  }
}
