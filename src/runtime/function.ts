/** Calls a C function from the test. */
import { box } from '../mock/recorded.js';
import { VOID } from '../object/ctype.js';
import { LEAD, Progress, Report } from '../rewrite/call/caller.js';
import type { CallShape } from '../rewrite/call/caller.js';
import { ARGUMENTS } from '../rewrite/stubs/mock-memory.js';
import { concat, viewOf } from '../support/bytes.js';
import { EbpftestError, withErrorContext } from '../support/errors.js';
import { decode } from '../values/decode.js';
import { decodeText } from '../values/text.js';
import type { Value } from '../values/value.js';
import { errorFor } from './load/request.js';
import type { FailedLoad } from './load/request.js';
import { BpfMap } from './map.js';
import { loadedShape } from './plan/callees.js';
import type { PlannedCallee } from './plan/callees.js';
import { checkRunInput } from './program.js';
import type { RunInput, RunResult, RunnableProgram, Runner } from './run/common/types.js';
import { runnerFor } from './run/runner.js';
import { withOwnConnections } from './run/test-run/conntrack.js';
import { xdpForDevmap } from './run/test-run/xdp-for-maps.js';
import type { CollectionState } from './state/collection-state.js';
import { Rehearsals } from './state/rehearsal.js';
import { NO_POINTER } from './call/area.js';
import { PreparedCall } from './call/prepared-call.js';
import { adviceFor, isWorthTrying } from './call/refusals.js';
import { PRECISIONS } from './call/shape.js';
import { WriteBack } from './call/write-back.js';

/** A C function. Pointer arguments are objects, and the call updates them in place. */
export type CFunction = (...args: unknown[]) => Value | undefined;

interface Outputs {
  readonly outcome: RunResult;
  /** The area as the call left it. */
  readonly after: Uint8Array;
}

function mapNameOf(value: unknown, path: string): string | undefined {
  if (!(value instanceof BpfMap)) return undefined;
  if (BpfMap.isDeclared(value)) return value.name;
  throw new EbpftestError(
    'ERR_ARGUMENT',
    `${path} takes a map that the C declares, and ${value.name} was created by the test.`,
  );
}

const endedProgram = (name: string, result: number): EbpftestError =>
  new EbpftestError('ERR_RUN', `${name}() did not return: it ended the program, with the result ${result}.`);

const runnerOf = ({ type, readsEgress }: PlannedCallee, program: RunnableProgram): Runner =>
  readsEgress ? withOwnConnections(xdpForDevmap, program) : runnerFor(type, program);

class Caller {
  readonly #state: CollectionState;
  readonly #callee: PlannedCallee;
  readonly #runner: Runner;
  readonly #rehearsals: Rehearsals;
  /** By a general shape that the verifier refused: the index of the precision to start from. */
  readonly #needed = new Map<string, number>();

  constructor(state: CollectionState, callee: PlannedCallee) {
    this.#state = state;
    this.#callee = callee;
    this.#rehearsals = new Rehearsals(state, callee);
    this.#runner = runnerOf(callee, {
      context: undefined,
      target: '',
      calls: (helper) => state.plan.called().names.has(helper),
      mocks: (helper) => state.plan.options.mock?.includes(helper) ?? false,
      functions: () => callee.entries.flatMap(({ id }) => state.plan.calledFrom(id).functions),
    });
    if (state.codegen.calls[callee.name] === null) this.#needed.set(JSON.stringify(callee.likelyShape), 1);
  }

  call(values: readonly unknown[]): Value | undefined {
    const state = this.#state;
    const { name, parameters } = this.#callee;
    state.checkUsable(`function ${name}()`);
    if (values.length !== parameters.length) {
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `${name}(${parameters.map((one) => one.name).join(', ')}) takes ${parameters.length} arguments, but was given ${values.length}.`,
      );
    }
    const call = withErrorContext(`Cannot call ${name}()`, () => this.#prepare(values));
    const { context, packet } = call.args;
    if (context) checkRunInput(context, `the context of ${name}()`);
    const shape = this.#load(call);
    const input = { ...context, ...(packet && { data: shape.lead ? concat([new Uint8Array(LEAD), packet]) : packet }) };
    const label = `the call of ${name}()`;
    const { area, entry } = call;
    const rehearsed = this.#rehearse(call, input);
    const run = (): Outputs => state.run(entry, label, () => this.#execute(area.bytes, input));
    const { outcome, after } = input.cpu === undefined ? run() : state.maps.cpu.choosing(input.cpu, label, run);

    const report = viewOf(after);
    const linear = Number(report.getBigUint64(Report.DATA_END, true) - report.getBigUint64(Report.DATA, true));
    const progress = report.getUint8(Report.PROGRESS);
    if (progress === Progress.CALLED) throw endedProgram(name, outcome.retval | 0);
    if (progress === Progress.STARTED || (shape.lead && packet && linear !== packet.length)) {
      throw new EbpftestError(
        'ERR_RUN',
        `Cannot call ${name}(): its packet has ${packet?.length} bytes, and the kernel keeps only ${linear} in one piece.`,
      );
    }
    area.checkGuards(name, area.bytes, after);
    if (rehearsed) area.checkGuards(name, ...rehearsed);
    const writeBack = new WriteBack(call.args, area, shape, after, outcome);
    writeBack.update();
    return this.#result(after, writeBack);
  }

  #prepare(values: readonly unknown[]): PreparedCall {
    return new PreparedCall(this.#callee, values, (value, path) => {
      const name = mapNameOf(value, path);
      if (name === undefined || this.#state.plan.maps.some((map) => map.name === name)) return name;
      throw new EbpftestError('ERR_ARGUMENT', `${path} takes a map of this collection, which has none named ${name}.`);
    });
  }

  /** The area before and after a run between inverted guards, if the call needs one and may have one. */
  #rehearse({ area, entry }: PreparedCall, input: RunInput): [Uint8Array, Uint8Array] | undefined {
    const before = this.#rehearsals.allows(entry) ? area.inverted() : undefined;
    const after = before && this.#rehearsals.unseen(entry, () => this.#execute(before, input).after);
    return after && [before, after];
  }

  /** Reads the outputs at once, since a mock's implementation, which runs next, may make a call that overwrites them. */
  #execute(before: Uint8Array, input: RunInput): Outputs {
    const { name, program } = this.#callee;
    const mockMemory = this.#state.mockMemory!;
    const after = new Uint8Array(before.length);
    mockMemory.write(ARGUMENTS, before);
    const outcome = withErrorContext(`Cannot call ${name}()`, () =>
      this.#runner(this.#state.programFd(program), input),
    );
    mockMemory.read(ARGUMENTS, after);
    return { outcome, after };
  }

  /** Reloads the calling program in the least precise shape that the verifier takes, unless it has that shape. */
  #load(call: PreparedCall): CallShape {
    const state = this.#state;
    const { name } = this.#callee;
    const general = call.shape('general');
    const key = JSON.stringify(general);
    const tried = new Set<string>();
    let first: FailedLoad | undefined;
    for (const precision of PRECISIONS.slice(this.#needed.get(key))) {
      if (first && !isWorthTrying(precision, first.failure.log)) continue;
      const shape = precision === 'general' ? general : call.shape(precision);
      const text = JSON.stringify(shape);
      if (tried.has(text)) continue;
      tried.add(text);
      const isLoaded = text === JSON.stringify(loadedShape(this.#callee, state.codegen.calls));
      const failed = isLoaded ? undefined : state.reshape(this.#callee, shape);
      if (!failed) return shape;
      if (precision === 'general') this.#needed.set(key, 1);
      // The others are last tries, and what the verifier says of them may be about our own layout.
      if (precision === 'exact' || !first) first = failed;
    }
    const advice = adviceFor(this.#callee, call, first!.failure.log);
    throw errorFor(
      state.plan,
      first!,
      [`The verifier refuses ${name}() with these arguments.`, advice ?? []].flat().join('\n'),
    );
  }

  #result(after: Uint8Array, writeBack: WriteBack): Value | undefined {
    const { name, result, direct } = this.#callee;
    const [report, bytes] = [viewOf(after), after.subarray(Report.SIZE)];
    if (result.as === 'nothing') return undefined;
    if (result.as === 'copy') return decode(result.type, bytes);
    if (result.as === 'scalar') return decode(result.type, after.subarray(Report.R0));
    const address = report.getBigUint64(direct ? Report.R0 : Report.POINTER, true);
    if (address === NO_POINTER) throw endedProgram(name, report.getInt32(Report.R0, true));
    if (address === 0n) return null;
    if (result.as === 'address') return writeBack.pointerValue(address, VOID) as Value;
    if (report.getInt32(Report.STATUS, true) < 0) return address;
    return result.as === 'pointee' ? box(result.type, decode(result.type, bytes)) : decodeText(bytes);
  }
}

export function cFunction(state: CollectionState, callee: PlannedCallee): CFunction {
  const caller = new Caller(state, callee);
  return (...args) => caller.call(args);
}
