/** Code that finds the answer to a call and carries it out. It uses r0 to r5. */
import type { Assembler, Register } from '../../object/assembler.js';
import type { AccessSize } from '../../object/instruction.js';
import { Helper } from '../helpers/helpers.js';
import { AnswerPart, outPointeeOf } from './features.js';
import type { AnswerShape } from './features.js';
import type { Fetch, LogWriter } from './log-writer.js';
import { ANSWERS_SIZE, MAX_BLOB, MOCK_STATE_SIZE, offsetMask } from './mock-memory.js';
import { PatchCode } from './patch-code.js';
import type { StubInputs } from './patch-code.js';
import type { StubVariant } from './variant.js';

export interface AnswerPlace {
  readonly fd: number;
  /** The target's number among the collection's. */
  readonly mock: number;
  readonly answerSize: number;
}

/** Counts the call, and moves to the next answer if the present one is used up. */
export function advance(code: Assembler, { fd, mock, answerSize }: AnswerPlace): void {
  code.valueAddress('r1', fd, mock * MOCK_STATE_SIZE);
  code.load('r2', 8, 'r1', 0).op('r2', '+=', 1).store('r1', 0, 8, 'r2');
  code.load('r3', 8, 'r1', 8).op('r3', '&=', offsetMask(ANSWERS_SIZE)).valueAddress('r4', fd, 0).op('r4', '+=', 'r3');
  code.load('r4', 8, 'r4', 0).op('r4', '-=', 'r2').op('r4', 's>>=', 63).op('r4', '&=', answerSize);
  code.op('r3', '+=', 'r4').store('r1', 8, 8, 'r3');
}

/** Puts the address of a byte of the present answer in `into`. Uses r5. */
export function answerAddress(code: Assembler, { fd, mock }: AnswerPlace, into: Register, offset: number): Assembler {
  code
    .valueAddress('r5', fd, mock * MOCK_STATE_SIZE)
    .load('r5', 8, 'r5', 8)
    .op('r5', '&=', offsetMask(ANSWERS_SIZE));
  return code.valueAddress(into, fd, offset).op(into, '+=', 'r5');
}

export class AnswerCode {
  readonly #code: Assembler;
  readonly #log: LogWriter;
  readonly #place: AnswerPlace;
  readonly #variant: StubVariant;
  readonly #inputs: StubInputs;

  constructor(code: Assembler, log: LogWriter, place: AnswerPlace, variant: StubVariant, inputs: StubInputs) {
    this.#code = code;
    this.#log = log;
    this.#place = place;
    this.#variant = variant;
    this.#inputs = inputs;
  }

  /** Loads a word of this variant's part of the answer. Uses r5. */
  word(into: Register, offset: number): Assembler {
    return this.#address(into, offset).load(into, 8, into, 0);
  }

  /**
   * Gives the answer and leaves the function, with `result` if that is given. Each shape has a path of its own, so the
   * verifier sees which result goes with which outputs. A call that has no answer takes the first.
   */
  give(result?: bigint): void {
    const { shapes } = this.#variant.features;
    const code = this.#code;
    const answer = (index: number): void => {
      this.#answer(shapes[index]!, this.#variant.features.packetBytes?.[index] ?? 0);
      (result === undefined ? code : code.constant('r0', result)).exit();
    };
    if (shapes.length > 1) this.word('r1', AnswerPart.SHAPE);
    for (let index = 1; index < shapes.length; index++) code.unless('r1', '!=', index + 1, () => answer(index));
    answer(0);
  }

  #address(into: Register, offset: number): Assembler {
    return answerAddress(this.#code, this.#place, into, this.#variant.offset + offset);
  }

  #answer(shape: AnswerShape, packetBytes: number): void {
    const { signature, features } = this.#variant;
    const { argument } = this.#inputs;
    const code = this.#code;
    const data = (into: Register, offset: number): Assembler => this.#address(into, AnswerPart.DATA + offset);
    const patches = new PatchCode(code, this.#log, this.#variant, this.#inputs, shape, data);
    if (packetBytes > 0) patches.checkPacket('r0', packetBytes);
    this.#clearOnFailure();
    signature.parameters.forEach(({ capture }, index) => {
      const pointee = features.alwaysSetsOutPointer && outPointeeOf(capture);
      if (!pointee) return;
      this.#log.allocate(this.#variant.id, (into) => code.op(into, '=', 0), pointee.size);
      argument(index)('r3');
      code.store('r3', 0, 8, 'r0');
    });
    for (const [parameter, start] of shape.buffers) this.#fill(parameter, AnswerPart.DATA + start);
    for (const [parameter, patch] of shape.writes) patches.writeThrough(parameter, patch);

    const { result } = shape;
    if (result.to === 'number') return this.#number(shape);
    if (result.to === 'copy') patches.copyTo(argument(-1), result.patch);
    if (result.to === 'copy' || result.to === 'null') code.op('r0', '=', 0);
    else patches.pointer(result);
  }

  #number({ constants }: AnswerShape): void {
    const { signature, maxResult } = this.#variant;
    const { result } = signature;
    const code = this.#code;
    const type = result.as === 'scalar' && result.type.kind === 'integer' ? result.type : undefined;
    if (result.as === 'nothing') return void code.op('r0', '=', 0);
    if (constants) {
      const number = BigInt(constants.number);
      return void code.constant('r0', type?.signed ? BigInt.asIntN(type.size * 8, number) : number);
    }
    // A narrow load tells the verifier the bounds of the result's type, which the caller may rely on.
    const size = (type?.size ?? 8) as AccessSize;
    this.#address('r0', AnswerPart.NUMBER).load('r0', size, 'r0', 0);
    if (type?.signed && size < 8) code.op('r0', '<<=', 64 - size * 8).op('r0', 's>>=', 64 - size * 8);
    if (type?.bool || maxResult !== undefined) code.op('r0', '&=', maxResult ?? 1);
  }

  /** The size of what a parameter points to. */
  #sizeOf(parameter: number): Fetch {
    const { capture } = this.#variant.signature.parameters[parameter]!;
    if ('size' in capture && capture.size !== undefined) return this.#inputs.argument(capture.size);
    return (into) => this.#code.op(into, '=', 'type' in capture ? capture.type.size : 0);
  }

  /** A read from address 0 fails, and zeroes its target. */
  #clear(parameter: number): void {
    this.#inputs.argument(parameter)('r1');
    this.#sizeOf(parameter)('r2');
    this.#code.op('r3', '=', 0).callHelper(Helper.PROBE_READ_KERNEL);
  }

  #clearOnFailure(): void {
    const { parameters, clearedOnFailure: index = -1 } = this.#variant.signature;
    const as = parameters[index]?.capture.as;
    if (as === 'buffer' || as === 'pointee')
      this.word('r1', AnswerPart.NUMBER).unless('r1', 's>=', 0, () => this.#clear(index));
  }

  /** Fills the whole buffer, as the helpers do. */
  #fill(parameter: number, offset: number): void {
    const code = this.#code;
    this.#clear(parameter);
    this.#address('r3', offset).load('r2', 8, 'r3', 0).op('r2', '&=', MAX_BLOB).op('r3', '+=', 8);
    this.#sizeOf(parameter)('r4');
    code.unless('r2', '>', 'r4', () => {
      this.#inputs.argument(parameter)('r1');
      code.callHelper(Helper.PROBE_READ_KERNEL);
    });
  }
}
