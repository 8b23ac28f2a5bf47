import { typeNamed } from '../kernel/program-types.js';
import type { ProgramType } from '../kernel/program-types.js';
import { EbpftestError } from '../support/errors.js';
import { formatValue } from '../values/format.js';
import { DEFAULT_RUNS, benchmark } from './cost/benchmark.js';
import type { BenchmarkResult } from './cost/benchmark.js';
import { statsOf } from './cost/stats.js';
import type { ProgramStats } from './cost/stats.js';
import { Execution } from './run/runner.js';
import type { CollectionState } from './state/collection-state.js';
import { isMadeUp } from './plan/stand-in-type.js';
import { Rules, wholeNumber, checkOptions } from './common/options.js';
import type { Rule } from './common/options.js';
import type { RunInput, RunResult } from './run/common/types.js';
import type { SelectedProgram } from './plan/select-programs.js';

const RULES: Record<keyof RunInput, Rule> = {
  data: Rules.anything,
  ctx: ['an object of fields', (value) => typeof value === 'object' && value !== null],
  args: ['an array', Array.isArray],
  ret: Rules.anything,
  meta: Rules.anything,
  repeat: wholeNumber(1, 2 ** 32 - 1),
};

const { repeat: _, ...INPUT_RULES } = RULES;
const BENCHMARK_RULES = { ...INPUT_RULES, runs: wholeNumber(1, 10_000_000) };

/** Whether it has nothing to check but `data` and `args`. */
function isUsual(input: RunInput): boolean {
  if (input === null || input.constructor !== Object) return false;
  for (const key in input) if (key !== 'data' && !(key === 'args' && Array.isArray(input.args))) return false;
  return true;
}

export function checkRunInput(input: RunInput, what = 'run()'): void {
  if (!isUsual(input)) checkOptions(what, input, RULES);
}

/** A loaded program. */
export class Program {
  readonly name: string;
  /** Such as `xdp` or `tc`. */
  readonly type: string;
  /**
   * A program that runs on made-up input is also shown to the verifier as its own type. Where this kernel cannot do
   * that, this says why, and a passing test does not show that the program would load.
   */
  readonly unchecked: string | undefined;
  readonly #state: CollectionState;
  readonly #selected: SelectedProgram;
  readonly #label: string;
  #execution: Execution | undefined;
  /** Its descriptor, as it was after so many reloads. */
  #fd = -1;
  #reloads = -1;
  #stats: ProgramStats | undefined;

  /** @internal */
  constructor(state: CollectionState, selected: SelectedProgram) {
    this.name = selected.fn.name;
    this.type = selected.type.name;
    this.unchecked = state.unchecked.get(this.name);
    this.#state = state;
    this.#selected = selected;
    this.#label = `${this.name}.run()`;
  }

  /** @internal The descriptor of `value`, for a program array of `state`. */
  static fdFor(value: unknown, state: CollectionState, map: string): number {
    if (!(value instanceof Program))
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `Map ${map} takes a program, such as programs.name, not ${formatValue(value)}.`,
      );
    const own = value.#state;
    own.checkUsable(`program ${value.name}`);
    if (own !== state && (own.plan.rewrites || state.plan.rewrites)) {
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `Map ${map} cannot take ${value.name} from another collection, since mocks and printk follow the runs of their own collection only.`,
      );
    }
    return own.programFd(value.name);
  }

  /**
   * Runs the program in the kernel.
   *
   * @example
   * const { retval, data } = programs.ingress.run({ data: frame, ctx: { mark: 1 } });
   */
  run(input: RunInput = {}): RunResult {
    const state = this.#state;
    state.checkUsable(this.#label);
    checkRunInput(input);
    const watched = state.controller !== undefined || state.printer !== undefined;
    return watched ? this.#executeWatched(input) : this.#execute(input);
  }

  /** What the verifier reports of the program as it is written. */
  get stats(): ProgramStats {
    this.#state.checkUsable(`${this.name}.stats`);
    return (this.#stats ??= this.#withErrorContext('verify', () => statsOf(this.#state, this.#selected)));
  }

  /** Times the program as it is written, on the same input each time. */
  benchmark(options: Omit<RunInput, 'repeat'> & { runs?: number } = {}): BenchmarkResult {
    const state = this.#state;
    state.checkUsable(`${this.name}.benchmark()`);
    checkOptions('benchmark()', options, BENCHMARK_RULES);
    const { runs = DEFAULT_RUNS, ...input } = options;
    const { type } = this.#selected;
    const { sites } = state.plan.source.plain();
    const execution = this.#prepare(isMadeUp(type) ? typeNamed(type.name)! : type, new Set(sites.called));
    return this.#withErrorContext('time', () =>
      benchmark(state, this.#selected, runs, (fd) => execution.run(fd, input)),
    );
  }

  #withErrorContext<T>(verb: string, action: () => T): T {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof EbpftestError) || error.message.startsWith('Cannot run') || 'log' in error) throw error;
      throw new EbpftestError('ERR_ARGUMENT', `Cannot ${verb} ${this.name}() as it is written: ${error.message}`);
    }
  }

  #prepare(type: ProgramType, called: ReadonlySet<string>): Execution {
    const [{ plan }, { fn }] = [this.#state, this.#selected];
    return new Execution(plan.build.object, fn, type, {
      calls: (helper) => called.has(helper),
      rewritten: plan.rewrites,
      functions: () => plan.calledFrom(fn.id).functions,
    });
  }

  #execute(input: RunInput): RunResult {
    const state = this.#state;
    if (this.#reloads !== state.reloads) this.#follow();
    return this.#execution!.run(this.#fd, input);
  }

  #follow(): void {
    const state = this.#state;
    this.#execution ??= this.#prepare(this.#selected.type, state.plan.called().names);
    this.#fd = state.programFd(this.name);
    this.#reloads = state.reloads;
  }

  #executeWatched(input: RunInput): RunResult {
    return this.#state.run(this.#selected.fn.id, this.#label, () => this.#execute(input));
  }
}
