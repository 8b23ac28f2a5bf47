/** A loaded program, with what its methods take and give. */
import type { Trace } from './trace.js';
import type { FuzzOptions, FuzzResult } from './fuzz.js';
import type { Input, Untyped, UntypedFields } from './values.js';

/** What `run()` takes. `Context` has the fields that can be set. */
export interface RunInput<Context = Untyped> {
  /** The packet, from its Ethernet header on. The default is a small UDP packet. For `sk_msg` and `sk_skb`, the stream's bytes, and for `sk_reuseport`, from the transport header on. */
  data?: Uint8Array;
  /** The context's fields, by their C names. Omitted ones are zero. */
  ctx?: Input<Context> & object;
  /** For probes, fentry, LSM, `struct_ops` and the tracepoints that have arguments: numbers, or made-up memory. Omitted ones are zero. */
  args?: readonly unknown[];
  /** For return probes and fexit: what the function returned. For LSM: what the hooks before it decided. */
  ret?: unknown;
  /** For XDP: metadata to put before the packet. */
  meta?: Uint8Array;
  /** How many times to run. Neither the packet nor the context nor the maps are reset in between. */
  repeat?: number;
  /** The CPU to run on, in place of the collection's own. */
  cpu?: number;
}

/** What `benchmark()` takes. */
export interface BenchmarkOptions<Context = Untyped> extends Omit<RunInput<Context>, 'repeat'> {
  /** How many times to run the program. The default is 2000. */
  runs?: number;
}

/** What `run()` gives. */
export interface RunResult<Context = UntypedFields> {
  /** What the program returned, by its C return type. */
  retval: number;
  /** The packet as the program left it. For an iterator, what it printed. Empty for a type that has neither. */
  data: Uint8Array;
  /** The fields of the context that the kernel gives back. */
  ctx: Context;
  /** The kernel's mean time for one run. It is 0 for types that the kernel does not time. */
  durationNs: number;
  /** For XDP: the metadata before the packet, if there is any. */
  meta?: Uint8Array;
  /** The path that the run took. It is there with `load({ trace: true })`, and is not enumerable. */
  readonly trace?: Trace;
}

/** What `benchmark()` gives. */
export interface BenchmarkResult {
  /** The time of one run, without the kernel's work around it. It is 0 for a program too quick to tell from none. */
  nsPerRun: number;
  /** How many times the program ran. */
  runs: number;
  /** What the last run returned, which shows the path that was timed. */
  retval: number;
  /** Present where the kernel is in a VM with an emulated processor. The time then says little about a real one. */
  emulated?: true;
}

/** What a program costs the verifier. */
export interface ProgramStats {
  /** Its length, with its subprograms, once the verifier has dropped dead code and inlined helpers. */
  readonly instructions: number;
  /** How many instructions the verifier went through, on all paths. Linux 6.x gives up at 1,000,000. */
  readonly verifiedInstructions: number;
  /** The bytes of stack of its deepest chain of calls. The limit is 512, after the kernel has rounded each frame up. */
  readonly stackDepth: number;
}

/** A loaded program. `Settable` is the part of its context that a test gives, and `Returned` what comes back. */
export interface Program<Settable = Untyped, Returned = Settable> {
  readonly name: string;
  /** Such as `xdp` or `tc`. */
  readonly type: string;
  /**
   * Why this kernel could not verify the program as it is written, if it could not. A passing test then does not show
   * that the program would load.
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
   * Searches for a packet on which `check` throws, guided by the program's coverage. It throws a `FuzzError` for one,
   * and saves it. The maps are left as they were.
   *
   * @example
   * programs.ingress.fuzz({ seeds: [frame] }, ({ retval }) => expect(retval).not.toBe(XDP.ABORTED));
   */
  fuzz(options: FuzzOptions<Settable>, check: (result: RunResult<Returned>, input: Uint8Array) => void): FuzzResult;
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
