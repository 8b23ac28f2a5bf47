/** The body of a stub: record the call, then answer it or pass it on. */
import { Assembler, register } from '../../object/assembler.js';
import type { ElfSymbol } from '../../object/elf.js';
import type { Instruction } from '../../object/instruction.js';
import { AnswerMode } from './features.js';
import { AnswerCode } from './answer-code.js';
import type { AnswerPlace } from './answer-code.js';
import { LogWriter } from './log-writer.js';
import type { Fetch } from './log-writer.js';
import { RecordKind } from './mock-memory.js';
import type { MockMemoryMap } from './mock-memory.js';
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
}

const FIFTH_ARGUMENT = -8;

/** Keeps the arguments across helper calls: four in r6 to r9, which keeps their types for the verifier. */
class Arguments {
  readonly #code: Assembler;
  readonly #pack: number | undefined;
  #spilled = false;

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
    return (into) => (this.#spilled ? code.load(into, 8, 'r10', FIFTH_ARGUMENT) : code.op(into, '=', 'r5'));
  };

  /** The only use of the stack, of which the user's program may have left little. */
  spillFifth(): void {
    this.#code.store('r10', FIFTH_ARGUMENT, 8, 'r5');
    this.#spilled = true;
  }

  restore(registers: number): void {
    if (this.#pack !== undefined) this.#code.op('r1', '=', 'r6');
    else for (let i = 0; i < registers; i++) this.fetch(i)(register(1 + i));
  }
}

function needsFifth({ registers, real }: Stub): (variant: StubVariant) => boolean {
  return ({ signature: { parameters } }) =>
    registers === 5 &&
    (real !== undefined ||
      !['scalar', 'address', 'map', undefined].includes(parameters[4]?.capture.as) ||
      parameters.some(({ capture }) => capture.as === 'buffer' && capture.size === 4));
}

function passOn(code: Assembler, log: LogWriter, args: Arguments, stub: Stub, { id, signature }: StubVariant): void {
  if (typeof stub.real !== 'object') return void code.op('r0', '=', 0).exit();
  const { result } = signature;
  const inRegister = result.as !== 'nothing' && result.as !== 'copy';
  args.restore(stub.registers);
  code.emit({ ...stub.real, line: undefined }).op('r7', '=', inRegister ? 'r0' : 0);
  const value: Fetch = result.as === 'copy' ? args.fetch(-1) : (into) => code.op(into, '=', 'r7');
  log.record(id, RecordKind.RETURN, [value]);
  log.blobs(result, value, args.fetch);
  code.op('r0', '=', 'r7').exit();
}

export function stubCode(stub: Stub, mockMemory: MockMemoryMap, place: AnswerPlace): Instruction[] {
  const code = new Assembler();
  const log = new LogWriter(code, mockMemory);
  const variants = stub.choices.map(({ variant }) => variant);
  const args = new Arguments(code, stub.registers, variants[0]!.target.pack);
  if (variants.some(needsFifth(stub))) args.spillFifth();

  for (const { variant, guards } of stub.choices) {
    const next = Symbol();
    for (const [parameter, map] of guards) {
      args.fetch(parameter)('r1');
      code.symbolAddress('r2', map).jumpIf('r1', '!=', 'r2', next);
    }
    const { parameters } = variant.signature;
    log.record(
      variant.id,
      RecordKind.CALL,
      parameters.map((_, index) => args.fetch(index)),
    );
    parameters.forEach(({ capture }, index) => log.blobs(capture, args.fetch(index), args.fetch));

    const answer = new AnswerCode(code, log, place, variant);
    const answers = variant.features.results.length > 0;
    answer.advance();
    if (!answers) passOn(code, log, args, stub, variant);
    else {
      if (stub.real)
        answer
          .address('r1', 0)
          .load('r1', 8, 'r1', 0)
          .unless('r1', '!=', AnswerMode.real, () => passOn(code, log, args, stub, variant));
      answer.writes(args.fetch);
      if (stub.real === 'caller') code.op('r0', '=', 1).exit();
      else answer.result(args.fetch(-1));
    }
    if (guards.length > 0) code.mark(next);
  }
  return code.instructions;
}
