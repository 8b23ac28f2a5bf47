import type { BenchmarkResult } from '../runtime/cost/benchmark.js';
import type { ProgramStats } from '../runtime/cost/stats.js';
import type { RunInput as AnyInput, RunResult as AnyResult } from '../runtime/run/common/types.js';
import type { Input, Untyped, UntypedFields } from './values.js';

/** What `run()` takes. `Context` has the fields that can be set. */
export interface RunInput<Context = Untyped> extends Omit<AnyInput, 'ctx'> {
  /** The context's fields, by their C names. Omitted ones are zero. */
  ctx?: Input<Context> & object;
}

/** What `benchmark()` takes. */
export interface BenchmarkOptions<Context = Untyped> extends Omit<RunInput<Context>, 'repeat'> {
  /** How many times to run the program. The default is 2000. */
  runs?: number;
}

/** What `run()` gives. */
export interface RunResult<Context = UntypedFields> extends Omit<AnyResult, 'ctx'> {
  /** The fields of the context that the kernel gives back. */
  ctx: Context;
}

/** A loaded program. `Settable` is the part of its context that a test gives, and `Returned` what comes back. */
export interface Program<Settable = Untyped, Returned = Settable> {
  readonly name: string;
  /** Such as `xdp` or `tc`. */
  readonly type: string;
  /**
   * A program that runs on made-up input is also shown to the verifier as its own type. Where this kernel cannot do
   * that, this says why, and a passing test does not show that the program would load.
   */
  readonly unchecked: string | undefined;
  /**
   * Runs the program in the kernel.
   *
   * @example
   * const { retval, data } = programs.ingress.run({ data: frame, ctx: { mark: 1 } });
   */
  run(input?: RunInput<Settable>): RunResult<Returned>;
  /**
   * What the verifier reports of the program as it is written, whatever is mocked or counted for coverage.
   *
   * @example
   * expect(programs.ingress.stats.verifiedInstructions).toBeLessThan(100_000);
   */
  readonly stats: ProgramStats;
  /**
   * Times the program as it is written, with no mocks, on the same input each time. The runs change the collection's
   * maps and variables, as so many calls of `run()` would.
   *
   * @example
   * const { nsPerRun } = programs.ingress.benchmark({ data: frame });
   */
  benchmark(options?: BenchmarkOptions<Settable>): BenchmarkResult;
}

/** Any loaded program, whatever its context. */
export interface SomeProgram {
  readonly name: string;
  run(): RunResult<unknown>;
}
