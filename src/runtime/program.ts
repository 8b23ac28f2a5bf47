import { typeNamed } from '../kernel/program-types.js';
import type { ProgramType } from '../kernel/program-types.js';
import { EbpftestError } from '../support/errors.js';
import { formatValue } from '../values/format.js';
import { DEFAULT_RUNS, benchmark } from './cost/benchmark.js';
import type { BenchmarkResult } from './cost/benchmark.js';
import { statsOf } from './cost/stats.js';
import type { ProgramStats } from './cost/stats.js';
import { Execution } from './execution.js';
import type { Instance } from './instance.js';
import { isMadeUp } from './made-up/stand-ins.js';
import { Rules, between, checkOptions } from './options.js';
import type { Rule } from './options.js';
import type { RunInput, RunResult } from './run.js';
import type { Chosen } from './selection.js';

const RULES: Record<keyof RunInput, Rule> = {
  data: Rules.anything,
  ctx: ['an object of fields', (value) => typeof value === 'object' && value !== null],
  args: ['an array', Array.isArray],
  ret: Rules.anything,
  meta: Rules.anything,
  repeat: between(1, 2 ** 32 - 1),
};

const { repeat: _, ...INPUT_RULES } = RULES;
const BENCHMARK_RULES = { ...INPUT_RULES, runs: between(1, 10_000_000) };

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
  readonly #instance: Instance;
  readonly #chosen: Chosen;
  readonly #label: string;
  #execution: Execution | undefined;
  /** Its descriptor, as it was after so many reloads. */
  #fd = -1;
  #reloads = -1;
  #stats: ProgramStats | undefined;

  /** @internal */
  constructor(instance: Instance, chosen: Chosen) {
    this.name = chosen.fn.name;
    this.type = chosen.type.name;
    this.unchecked = instance.unchecked.get(this.name);
    this.#instance = instance;
    this.#chosen = chosen;
    this.#label = `${this.name}.run()`;
  }

  /** @internal The descriptor of `value`, for a program array of `instance`. */
  static fdFor(value: unknown, instance: Instance, map: string): number {
    if (!(value instanceof Program))
      throw new EbpftestError(`Map ${map} takes a program, such as programs.name, not ${formatValue(value)}.`);
    const own = value.#instance;
    own.checkUsable(`program ${value.name}`);
    if (own !== instance && (own.plan.rewrites || instance.plan.rewrites)) {
      throw new EbpftestError(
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
    const instance = this.#instance;
    instance.checkUsable(this.#label);
    checkRunInput(input);
    const watched = instance.director !== undefined || instance.printer !== undefined;
    return watched ? this.#executeWatched(input) : this.#execute(input);
  }

  /** What the verifier reports of the program as it is written. */
  get stats(): ProgramStats {
    this.#instance.checkUsable(`${this.name}.stats`);
    return (this.#stats ??= this.#explaining('verify', () => statsOf(this.#instance, this.#chosen)));
  }

  /** Times the program as it is written, on the same input each time. */
  benchmark(options: Omit<RunInput, 'repeat'> & { runs?: number } = {}): BenchmarkResult {
    const instance = this.#instance;
    instance.checkUsable(`${this.name}.benchmark()`);
    checkOptions('benchmark()', options, BENCHMARK_RULES);
    const { runs = DEFAULT_RUNS, ...input } = options;
    const { type } = this.#chosen;
    const { sites } = instance.plan.source.plain();
    const execution = this.#prepare(isMadeUp(type) ? typeNamed(type.name)! : type, new Set(sites.called));
    return this.#explaining('time', () => benchmark(instance, this.#chosen, runs, (fd) => execution.run(fd, input)));
  }

  #explaining<T>(verb: string, action: () => T): T {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof EbpftestError) || error.message.startsWith('Cannot run') || 'log' in error) throw error;
      throw new EbpftestError(`Cannot ${verb} ${this.name}() as it is written: ${error.message}`);
    }
  }

  #prepare(type: ProgramType, called: ReadonlySet<string>): Execution {
    const [{ plan }, { fn }] = [this.#instance, this.#chosen];
    return new Execution(plan.build.object, fn, type, {
      calls: (helper) => called.has(helper),
      rewritten: plan.rewrites,
      functions: () => plan.calledFrom(fn.id).functions,
    });
  }

  #execute(input: RunInput): RunResult {
    const instance = this.#instance;
    if (this.#reloads !== instance.reloads) this.#follow();
    return this.#execution!.run(this.#fd, input);
  }

  #follow(): void {
    const instance = this.#instance;
    this.#execution ??= this.#prepare(this.#chosen.type, instance.plan.called().names);
    this.#fd = instance.programFd(this.name);
    this.#reloads = instance.reloads;
  }

  #executeWatched(input: RunInput): RunResult {
    return this.#instance.run(this.#chosen.fn.id, this.#label, () => this.#execute(input));
  }
}
