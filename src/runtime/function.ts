/** Calls a C function from the test. */
import type { ProgramType } from '../kernel/program-types.js';
import { box } from '../mock/recorded.js';
import { VOID } from '../object/ctype.js';
import { LEAD, PLAIN_CALL, Report, resultSizeOf } from '../rewrite/call/caller.js';
import type { Callee } from '../rewrite/call/caller.js';
import { ARGUMENTS } from '../rewrite/stubs/mock-memory.js';
import { concat, viewOf } from '../support/bytes.js';
import { EbpftestError, withErrorContext } from '../support/errors.js';
import { decode } from '../values/decode.js';
import { decodeText } from '../values/text.js';
import type { Value } from '../values/value.js';
import { CallArguments } from './function-arguments.js';
import type { PacketReader } from './function-arguments.js';
import { errorFor } from './load/request.js';
import { checkRunInput } from './program.js';
import type { RunInput, RunResult, Runner } from './run/common/types.js';
import { runnerFor } from './run/runner.js';
import type { CollectionState } from './state/collection-state.js';

/** A C function. Pointer arguments are objects, and the call updates them in place. */
export type CFunction = (...args: unknown[]) => Value | undefined;

/** What a call leaves behind. */
interface CallOutputs {
  outcome: RunResult;
  report: DataView;
  result: Uint8Array;
  pointees: Uint8Array[];
}

class Caller {
  readonly #state: CollectionState;
  readonly #callee: Callee;
  readonly #runner: Runner;
  readonly #zeros: Uint8Array;
  /** The shapes that the verifier took only with the arguments' values. */
  readonly #inexact = new Set<string>();

  constructor(state: CollectionState, callee: Callee, type: ProgramType) {
    this.#state = state;
    this.#callee = callee;
    this.#runner = runnerFor(type, {
      context: undefined,
      target: '',
      calls: (helper) => state.plan.called().names.has(helper),
      functions: () => state.plan.calledFrom(callee.name).functions,
    });
    this.#zeros = new Uint8Array(callee.resultOffset + resultSizeOf(callee.result));
    if (state.codegen.calls[callee.name] === null) this.#inexact.add(JSON.stringify(PLAIN_CALL));
  }

  call(values: readonly unknown[]): Value | undefined {
    const state = this.#state;
    const { name, parameters, packetContext } = this.#callee;
    state.checkUsable(`function ${name}()`);
    if (values.length !== parameters.length) {
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `${name}(${parameters.map((one) => one.name).join(', ')}) takes ${parameters.length} arguments, but was given ${values.length}.`,
      );
    }
    const args = withErrorContext(`Cannot call ${name}()`, () => new CallArguments(this.#callee, values));
    if (args.context) checkRunInput(args.context, `the context of ${name}()`);
    this.#fit(args);

    const lead = packetContext && !parameters.some(({ role }) => role === 'context') ? LEAD : 0;
    const packet = args.packet ?? args.context?.data;
    const input = { ...args.context, ...(packet && { data: lead ? concat([new Uint8Array(lead), packet]) : packet }) };
    const { outcome, report, result, pointees } = state.run(name, `the call of ${name}()`, () =>
      this.#execute(args, input),
    );

    const [start, end] = [Report.DATA, Report.DATA_END].map((at) => report.getBigUint64(at, true)) as [bigint, bigint];
    if (outcome.retval !== 0 || (lead > 0 && packet && Number(end - start) !== packet.length)) {
      throw new EbpftestError(
        'ERR_RUN',
        `Cannot call ${name}(): its packet has ${packet?.length} bytes, and the kernel keeps only ${end - start} in one piece.`,
      );
    }
    const after = outcome.data.subarray(lead);
    const inPacket: PacketReader = (address, target) => {
      if (!packetContext || address < start || address > end) return undefined;
      const rest = after.slice(Number(address - start));
      return target.size > 1 && target.size <= rest.length ? decode(target, rest) : rest;
    };
    args.update(pointees, outcome, after, inPacket);
    return this.#result(report, result, inPacket);
  }

  /** Reads all outputs at once, since a mock's implementation, which runs next, may make a call that overwrites them. */
  #execute(args: CallArguments, input: RunInput): CallOutputs {
    const { name, program, parameters, result, resultOffset } = this.#callee;
    const mockMemory = this.#state.mockMemory!;
    const read = (offset: number, size: number): Uint8Array => {
      const bytes = new Uint8Array(size);
      mockMemory.read(ARGUMENTS + offset, bytes);
      return bytes;
    };
    mockMemory.write(ARGUMENTS, this.#zeros);
    parameters.forEach(
      ({ offset }, index) => args.bytes[index] && mockMemory.write(ARGUMENTS + offset, args.bytes[index]),
    );
    return {
      outcome: withErrorContext(`Cannot call ${name}()`, () => this.#runner(this.#state.programFd(program), input)),
      report: viewOf(read(0, Report.SIZE)),
      result: read(resultOffset, resultSizeOf(result)),
      pointees: parameters.map(({ offset }, index) => read(offset, args.bytes[index]?.length ?? 0)),
    };
  }

  /** Reloads the calling program in the shape that these arguments need, unless it has that shape. */
  #fit(args: CallArguments): void {
    const state = this.#state;
    const { name } = this.#callee;
    const general = JSON.stringify(args.shape);
    for (const exact of this.#inexact.has(general) ? [true] : [false, true]) {
      const { calls } = state.codegen;
      const shape = exact ? args.exactShape : args.shape;
      if (JSON.stringify(Object.hasOwn(calls, name) ? calls[name] : PLAIN_CALL) === JSON.stringify(shape)) return;
      const failed = state.reload({ ...state.codegen, calls: { ...calls, [name]: shape } });
      if (!failed) return;
      if (exact) throw errorFor(state.plan, failed, `The verifier refuses ${name}() with these arguments.`);
      this.#inexact.add(general);
    }
  }

  #result(report: DataView, bytes: Uint8Array, inPacket: PacketReader): Value | undefined {
    const { result } = this.#callee;
    if (result.as === 'nothing') return undefined;
    if (result.as === 'copy') return decode(result.type, bytes);
    if (result.as === 'scalar') return decode(result.type, new Uint8Array(report.buffer, Report.RESULT, 8));
    const address = report.getBigUint64(Report.RESULT, true);
    if (address === 0n) return null;
    if (result.as === 'address') return inPacket(address, VOID) ?? address;
    if (report.getInt32(Report.STATUS, true) < 0) return address;
    return result.as === 'pointee' ? box(result.type, decode(result.type, bytes)) : decodeText(bytes);
  }
}

export function cFunction(state: CollectionState, callee: Callee, type: ProgramType): CFunction {
  const caller = new Caller(state, callee, type);
  return (...args) => caller.call(args);
}
