/** A loaded program: `run()`, `stats` and `benchmark()`. Its public form is declared in src/api/program.ts. */
import type { FuzzOptions, FuzzResult } from '../api/fuzz.js';
import type * as api from '../api/program.js';
import type { BenchmarkOptions, BenchmarkResult, ProgramStats } from '../api/program.js';
import type { Untyped } from '../api/values.js';
import { typeNamed } from '../kernel/program-types.js';
import type { ProgramType } from '../kernel/program-types.js';
import { EbpftestError, addErrorContext, hasCode } from '../support/errors.js';
import { formatValue } from '../values/format.js';
import { Rules, checkOptions, wholeNumber } from './common/options.js';
import type { Rule } from './common/options.js';
import { DEFAULT_RUNS, benchmark } from './cost/benchmark.js';
import { statsOf } from './cost/stats.js';
import { fuzz } from './fuzz/fuzz.js';
import type { SelectedProgram } from './plan/selected-program.js';
import type { ContextFields, RunInput, RunResult } from './run/common/types.js';
import { isMadeUp } from './run/made-up/made-up-type.js';
import { asInputFor } from './run/result-input.js';
import { ProgramRunner } from './run/runner.js';
import type { CollectionState } from './state/collection-state.js';
import type { TestPlace } from './test-framework.js';

const RULES: Record<keyof RunInput, Rule> = {
  data: Rules.anything,
  ctx: ['an object of fields', (value) => typeof value === 'object' && value !== null],
  args: ['an array', Array.isArray],
  ret: Rules.anything,
  meta: Rules.anything,
  repeat: wholeNumber(1, 2 ** 32 - 1),
  cpu: wholeNumber(0, 2 ** 16),
};

const { repeat: _, ...INPUT_RULES } = RULES;
const BENCHMARK_RULES = { ...INPUT_RULES, runs: wholeNumber(1, 10_000_000) };

/** Whether it has only `data` and `args`, as most inputs do. The runners check those themselves. */
function isUsual(input: RunInput): boolean {
  if (input === null || input.constructor !== Object) return false;
  for (const key in input) if (key !== 'data' && !(key === 'args' && Array.isArray(input.args))) return false;
  return true;
}

export function checkRunInput(input: RunInput, what = 'run()'): void {
  if (!isUsual(input)) checkOptions(what, input, RULES);
}

export class Program implements api.Program<Untyped, ContextFields> {
  readonly name: string;
  readonly type: string;
  readonly unchecked: string | undefined;
  readonly #state: CollectionState;
  readonly #selected: SelectedProgram;
  readonly #label: string;
  readonly #testPlace: () => TestPlace | undefined;
  #runner: ProgramRunner | undefined;
  #stats: ProgramStats | undefined;

  /** @internal */
  constructor(state: CollectionState, selected: SelectedProgram, testPlace: () => TestPlace | undefined) {
    this.#testPlace = testPlace;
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

  run(given: RunInput = {}): RunResult {
    const input = asInputFor(this.#selected.type, given);
    const state = this.#state;
    state.checkUsable(this.#label);
    checkRunInput(input);
    const runner = (this.#runner ??= this.#runnerAs(
      this.#selected.type,
      state.plan.called().names,
      state.plan.options.mock,
    ));
    if (input.cpu === undefined) return this.#runWith(runner, input);
    return state.maps.cpu.choosing(input.cpu, this.#label, () => this.#runWith(runner, input));
  }

  fuzz(options: FuzzOptions, check: (result: RunResult, input: Uint8Array) => void): FuzzResult {
    const state = this.#state;
    state.checkUsable(`${this.name}.fuzz()`);
    const run = (input: RunInput): RunResult => this.run(input);
    return fuzz({ state, selected: this.#selected, run, testPlace: this.#testPlace }, options, check);
  }

  get stats(): ProgramStats {
    this.#state.checkUsable(`${this.name}.stats`);
    return (this.#stats ??= this.#measuring('verify', () => statsOf(this.#state, this.#selected)));
  }

  benchmark(options: BenchmarkOptions = {}): BenchmarkResult {
    const state = this.#state;
    state.checkUsable(`${this.name}.benchmark()`);
    checkOptions('benchmark()', options, BENCHMARK_RULES);
    const { runs = DEFAULT_RUNS, ...input } = options;
    const { fn, type } = this.#selected;
    const { sites } = state.plan.build.original();
    const runner = this.#runnerAs(isMadeUp(type) ? typeNamed(type.name)! : type, new Set(sites.called));
    state.noteRun(fn.id);
    const time = (): BenchmarkResult =>
      this.#measuring('time', () => benchmark(state, this.#selected, runs, (fd) => runner.run(fd, input)));
    return input.cpu === undefined
      ? state.maps.cpu.during(time)
      : state.maps.cpu.choosing(input.cpu, 'benchmark()', time);
  }

  #runWith(runner: ProgramRunner, input: RunInput): RunResult {
    const state = this.#state;
    const execute = (): RunResult => runner.run(state.programFd(runner.loadedName), input);
    return state.run(this.#selected.fn.id, this.#label, execute, input);
  }

  /** Names the program in the errors of `action` that do not name it already. */
  #measuring<T>(verb: string, action: () => T): T {
    try {
      return action();
    } catch (error) {
      if (!hasCode(error, 'ERR_UNSUPPORTED', 'ERR_LOAD', 'ERR_KERNEL', 'ERR_MAP')) throw error;
      throw addErrorContext(`Cannot ${verb} ${this.name}() as it is written`, error);
    }
  }

  #runnerAs(type: ProgramType, called: ReadonlySet<string>, mocked: readonly string[] = []): ProgramRunner {
    const [{ plan }, { fn }] = [this.#state, this.#selected];
    return new ProgramRunner(plan.build.object, fn, type, {
      calls: (helper) => called.has(helper),
      mocks: (helper) => mocked.includes(helper),
      functions: () => plan.calledFrom(fn.id).functions,
    });
  }
}
