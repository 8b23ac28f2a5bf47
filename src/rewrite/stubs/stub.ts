/** The body of a stub: record the call, then answer it or pass it on. */
import { Assembler, register } from '../../object/assembler.js';
import type { ElfSymbol } from '../../object/elf.js';
import type { Instruction } from '../../object/instruction.js';
import { AnswerCode, advance, answerAddress } from './answer-code.js';
import type { AnswerPlace } from './answer-code.js';
import { AnswerPart, NO_FEATURES, checksPacket, pointersOf } from './features.js';
import { HALT } from './halting.js';
import { LogWriter } from './log-writer.js';
import type { Fetch } from './log-writer.js';
import { FIFTH, RecordKind } from './mock-memory.js';
import type { MockMemoryMap } from './mock-memory.js';
import type { StubInputs } from './patch-code.js';
import type { StubVariant } from './variant.js';

export interface Stub {
  /** The first whose guards all hold is taken. A guard says that a parameter is a certain map. */
  readonly choices: readonly {
    variant: StubVariant;
    guards: readonly (readonly [parameter: number, map: ElfSymbol])[];
  }[];
  /** How many registers the call passes. */
  readonly registers: number;
  /**
   * The call to make when the test gives no answer. With `caller`, the stub returns 0 and leaves that to its caller,
   * and returns 1 where the test answered.
   */
  readonly real: Instruction | 'caller' | undefined;
  /** For a function that is spied on in place, where `askedCode` has chosen between these two already. */
  readonly only?: 'record' | 'answer';
  /** A call instruction leads to it, which looks out for `HALT`. */
  readonly called: boolean;
  /** For a callback: the number of the place in the C that hands it over. Any other stub's caller notes its own. */
  readonly place?: number;
  /** The parameters that always point into the stack. */
  readonly onStack: readonly number[];
  /**
   * Where it finds the context, if it needs that: in a parameter, or with `caller`, in two words that r5 points to. The
   * second of those holds the fifth argument.
   */
  readonly context?: number | 'caller';
}

/** What the code of every stub of one target is made from. */
export interface StubSurroundings {
  readonly mockMemory: MockMemoryMap;
  readonly place: AnswerPlace;
  readonly mapSymbol: (name: string) => ElfSymbol;
}

const FIFTH_ARGUMENT = -8;
const CONTEXT = -16;

/** Keeps the arguments across helper calls: four in r6 to r9, which keeps their types for the verifier. */
class Arguments {
  readonly #code: Assembler;
  readonly #pack: number | undefined;
  #fifth: Fetch = (into) => this.#code.op(into, '=', 'r5');

  constructor(code: Assembler, registers: number, pack: number | undefined) {
    this.#code = code;
    this.#pack = pack;
    for (let i = 0; i < Math.min(registers, 4); i++) code.op(register(6 + i), '=', register(1 + i));
  }

  /** Index -1 is the slot before the first parameter of a pack. */
  readonly fetch = (index: number): Fetch => {
    const code = this.#code;
    if (this.#pack !== undefined) return (into) => code.load(into, 8, 'r6', (this.#pack! + index) * 8);
    if (index < 4) return (into) => code.op(into, '=', register(6 + index));
    return (into) => this.#fifth(into);
  };

  /** Done only where it must be, since the user's program may have left little of the stack. */
  spillFifth(): void {
    this.#code.store('r10', FIFTH_ARGUMENT, 8, 'r5');
    this.#fifth = (into) => this.#code.load(into, 8, 'r10', FIFTH_ARGUMENT);
  }

  /** This takes no stack, but the verifier forgets that it was a pointer. */
  noteFifth({ fd }: MockMemoryMap): void {
    this.#code.valueAddress('r0', fd, FIFTH).store('r0', 0, 8, 'r5');
    this.#fifth = (into) => this.#code.valueAddress(into, fd, FIFTH).load(into, 8, into, 0);
  }

  restore(registers: number): void {
    if (this.#pack !== undefined) this.#code.op('r1', '=', 'r6');
    else for (let i = 0; i < registers; i++) this.fetch(i)(register(1 + i));
  }
}

/** Whether the stub needs its fifth argument after the record's first words, and if so, whether a mere number will do. */
function useOfFifth({ registers, real, context, only }: Stub, variant: StubVariant): 'none' | 'number' | 'typed' {
  const { parameters, clearedOnFailure } = variant.signature;
  const features = only === 'record' ? NO_FEATURES : variant.features;
  const capture = parameters[4]?.capture;
  if (registers < 5) return 'none';
  const isUsed =
    real !== undefined ||
    context === 4 ||
    features.shapes.some(({ writes, buffers }) => [...writes, ...buffers].some(([parameter]) => parameter === 4)) ||
    parameters.some(({ capture }) => 'size' in capture && capture.size === 4) ||
    pointersOf(features).some(({ to }) => to === 'argument');
  if (isUsed) return 'typed';
  if (!capture || ['scalar', 'address', 'map', 'function'].includes(capture.as)) return 'none';
  const isProbed = capture.as === 'string' || (capture.as === 'pointee' && !capture.followed && !variant.underLock);
  return isProbed && !features.alwaysSetsOutPointer && clearedOnFailure !== 4 ? 'number' : 'typed';
}

function recordResult(log: LogWriter, { id, signature }: StubVariant, value: Fetch, args: Arguments): void {
  log.record(id, RecordKind.RETURN, [value]);
  log.blobs(signature.result, value, args.fetch);
}

function passOn(code: Assembler, log: LogWriter, args: Arguments, stub: Stub, variant: StubVariant): void {
  if (typeof stub.real !== 'object') return void code.op('r0', '=', 0).exit();
  const { result } = variant.signature;
  const inRegister = result.as !== 'nothing' && result.as !== 'copy';
  args.restore(stub.registers);
  code.emit({ ...stub.real, line: undefined }).op('r7', '=', inRegister ? 'r0' : 0);
  recordResult(log, variant, result.as === 'copy' ? args.fetch(-1) : (into) => code.op(into, '=', 'r7'), args);
  code.op('r0', '=', 'r7').exit();
}

const lacksAnswer = (stub: Stub, { features }: StubVariant): boolean =>
  stub.called && !stub.real && stub.only !== 'record' && features.shapes.length === 0;

const endsRun = ({ called }: Stub, { target }: StubVariant): boolean => called && !!target.neverReturns;

/** Whether it may return `HALT`. */
export const mayHalt = (stub: Stub): boolean =>
  stub.only !== 'record' &&
  stub.choices.some(
    ({ variant }) => lacksAnswer(stub, variant) || endsRun(stub, variant) || checksPacket(variant.features),
  );

export function stubCode(stub: Stub, { mockMemory, place, mapSymbol }: StubSurroundings): Instruction[] {
  const code = new Assembler();
  const variants = stub.choices.map(({ variant }) => variant);
  const log = new LogWriter(code, mockMemory, variants[0]!.underLock);
  const args = new Arguments(code, stub.registers, variants[0]!.target.pack);
  if (stub.context === 'caller') {
    code.load('r0', 8, 'r5', 0).store('r10', CONTEXT, 8, 'r0');
    if (stub.registers === 5) code.load('r5', 8, 'r5', 8);
  }
  const uses = variants.map((variant) => useOfFifth(stub, variant));
  if (uses.includes('typed')) args.spillFifth();
  else if (uses.includes('number')) args.noteFifth(mockMemory);
  const context: Fetch =
    typeof stub.context === 'number' ? args.fetch(stub.context) : (into) => code.load(into, 8, 'r10', CONTEXT);
  const inputs: StubInputs = { argument: args.fetch, context, onStack: stub.onStack, mapSymbol };

  for (const { variant, guards } of stub.choices) {
    const next = Symbol();
    for (const [parameter, map] of guards) {
      args.fetch(parameter)('r1');
      code.symbolAddress('r2', map).jumpIf('r1', '!=', 'r2', next);
    }
    const { parameters } = variant.signature;
    const values = parameters.map((_, index) => args.fetch(index));
    log.record(variant.id, RecordKind.CALL, values, stub.place ?? 'noted');
    parameters.forEach(({ capture }, index) => log.blobs(capture, args.fetch(index), args.fetch));

    const answer = new AnswerCode(code, log, place, variant, inputs);
    if (!stub.only) advance(code, place);
    if (lacksAnswer(stub, variant)) code.constant('r0', HALT).exit();
    else if (stub.only === 'record' || variant.features.shapes.length === 0) passOn(code, log, args, stub, variant);
    else {
      if (stub.real)
        answer.word('r1', AnswerPart.SHAPE).unless('r1', '!=', 0, () => passOn(code, log, args, stub, variant));
      answer.give(stub.real === 'caller' ? 1n : endsRun(stub, variant) ? HALT : undefined);
    }
    if (guards.length > 0) code.mark(next);
  }
  return code.instructions;
}

/** For a spy in place: counts the coming call, and returns whether the test answers it. */
export function askedCode(variants: readonly StubVariant[], place: AnswerPlace): Instruction[] {
  const code = new Assembler().op('r0', '=', 0);
  const answering = variants.filter(({ features }) => features.shapes.length > 0);
  // While this is a constant, the verifier never looks at the code that takes an answer.
  if (answering.length > 0) advance(code, place);
  for (const { offset } of answering)
    answerAddress(code, place, 'r1', offset + AnswerPart.SHAPE)
      .load('r1', 8, 'r1', 0)
      .op('r0', '|=', 'r1');
  return code.exit().instructions;
}

/** For a spy in place: records the real function's result, which is its only argument. */
export function returnedCode(variant: StubVariant, mockMemory: MockMemoryMap): Instruction[] {
  const code = new Assembler();
  const isVoid = variant.signature.result.as === 'nothing';
  const args = new Arguments(code, isVoid ? 0 : 1, undefined);
  recordResult(
    new LogWriter(code, mockMemory, variant.underLock),
    variant,
    isVoid ? (into) => code.op(into, '=', 0) : args.fetch(0),
    args,
  );
  return code.op('r0', '=', 0).exit().instructions;
}
