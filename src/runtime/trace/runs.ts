/** Keeps a collection's last run for the report of a failing test, with its trace if there is one. */
import type { MockController } from '../../mock/controller.js';
import { EbpftestError } from '../../support/errors.js';
import { formatValue } from '../../values/format.js';
import type { PlannedCallee } from '../plan/callees.js';
import type { Plan } from '../plan/plan.js';
import type { RunInput, RunResult } from '../run/common/types.js';
import type { MockedCall } from './calls.js';
import { Trace } from './trace.js';
import type { Tracer } from './tracer.js';
import { verdictName } from './verdict-name.js';

/** The function that the test calls through the entry with this id. */
const calleeWith = ({ callees }: Plan, id: string): PlannedCallee | undefined =>
  callees.find(({ entries }) => entries.some((entry) => entry.id === id));

/** A run of a program, or a call of a function. It only refers to what is there anyway, and formats it when asked. */
export class Run {
  /** What `run()` was given. Missing for a call. */
  readonly input: RunInput | undefined;
  /** Missing for a call, and where the run threw. */
  result: RunResult | undefined;
  trace: Trace | undefined;
  threw = true;
  readonly #plan: Plan;
  readonly #id: string;

  constructor(plan: Plan, id: string, input: RunInput | undefined) {
    this.#plan = plan;
    this.#id = id;
    this.input = input;
  }

  /** Such as `firewall() returned XDP_PASS`. */
  get title(): string {
    const program = this.input && this.#plan.programs.find(({ fn }) => fn.id === this.#id);
    if (!program) return `${calleeWith(this.#plan, this.#id)?.name ?? this.#id}() was called`;
    const { fn, type } = program;
    if (!this.result) return `${fn.name}() was run, and run() threw`;
    const { retval } = this.result;
    return `${fn.name}() returned ${verdictName(type, fn.section, retval) ?? formatValue(retval)}`;
  }
}

/** Where a test's collections leave their last run. */
export interface LastRun {
  run: Run | undefined;
}

export class Runs {
  /** Present while runs are traced. */
  #tracer: Tracer | undefined;
  /** That of the test that is using the collection. */
  #shared: LastRun | undefined;
  #last: Run | undefined;
  readonly #plan: Plan;
  readonly #controller: MockController | undefined;

  constructor(plan: Plan, controller: MockController | undefined, tracer: Tracer | undefined) {
    this.#plan = plan;
    this.#controller = controller;
    this.#tracer = tracer;
  }

  get last(): Run | undefined {
    return this.#last;
  }

  lastTrace(): Trace {
    if (this.#last?.trace) return this.#last.trace;
    const cause = this.#tracer ? 'nothing has run yet.' : 'nothing traces the runs here. Use load({ trace: true }).';
    throw new EbpftestError('ERR_STATE', `There is no last trace: ${cause}`);
  }

  reportTo(shared: LastRun | undefined): void {
    this.#shared = shared;
  }

  /** Leaves the runs so far out of a failing test's report. */
  forgetLast(): void {
    if (this.#shared) this.#shared.run = undefined;
  }

  /** Gives the tracer that it had before. */
  traceWith(tracer: Tracer | undefined): Tracer | undefined {
    const former = this.#tracer;
    this.#tracer = tracer;
    return former;
  }

  /** `perform` makes the run, and may call what it is given more than once. That makes the test-run with `execute`. */
  record<T>(id: string, input: RunInput | undefined, execute: () => T, perform: (execute: () => T) => T): T {
    const run = (this.#last = new Run(this.#plan, id, input));
    const tracer = this.#tracer;
    let outcome: T;
    try {
      outcome = tracer ? this.#traced(tracer, run, id, execute, perform) : perform(execute);
    } finally {
      // After it, since a mock's implementation may run another collection.
      if (this.#shared) this.#shared.run = run;
    }
    run.threw = false;
    if (!input) return outcome;
    run.result = outcome as RunResult;
    // Not enumerable, so that a result equals the same one without a trace.
    return tracer ? Object.defineProperty(outcome, 'trace', { value: run.trace }) : outcome;
  }

  #traced<T>(tracer: Tracer, run: Run, id: string, execute: () => T, perform: (execute: () => T) => T): T {
    const controller = this.#controller;
    const mockedCalls = controller && new Map<number, MockedCall>();
    if (controller) controller.observer = (offset, call) => mockedCalls!.set(offset, call);
    try {
      return perform(() => {
        tracer.start();
        try {
          return execute();
        } finally {
          run.trace = new Trace(tracer.fetch(calleeWith(this.#plan, id)?.program ?? id, mockedCalls), run);
        }
      });
    } finally {
      if (controller) controller.observer = undefined;
    }
  }
}
