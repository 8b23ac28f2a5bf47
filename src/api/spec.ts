/** A spec, the options of its load, and the collection that results. */
import type { UntypedFunction } from './function.js';
import type { BpfMap, UntypedMap } from './maps.js';
import type { UntypedMock } from './mock.js';
import type { Trace } from './trace.js';
import type { Program } from './program.js';
import type { Input } from './values.js';
import type { Constant, Variable } from './variable.js';

/** What a file holds, each by its C name. `ebpftest types` and the plugin write one of these for each file. */
export interface Description {
  programs: object;
  variables: object;
  maps: object;
  enums: object;
  /** All that can be mocked, spied on or faked. */
  mocks: object;
  /** All that can be called. */
  functions: object;
}

/** The description of a file that has no declarations: any name will do, until the test runs. */
export interface Undescribed {
  programs: Record<string, Program>;
  variables: Record<string, Variable>;
  maps: Record<string, UntypedMap>;
  enums: Record<string, Readonly<Record<string, number>>>;
  mocks: Record<string, UntypedMock>;
  functions: Record<string, UntypedFunction>;
}

type Names<D extends Description, Part extends keyof Description> = keyof D[Part] & string;

/** Only the named members. Where the names are not known, all of them. */
type Chosen<Members, Name extends string> = { readonly [N in Name]: Members[N & keyof Members] };

/** Without a member, an object type would allow every name. */
type ByName<Members> = keyof Members extends never ? Record<string, never> : Members;

/** An entry of `spec.programs`. */
export interface ProgramInfo {
  readonly name: string;
  readonly section: string;
  /** Such as `xdp` or `tc`. Missing where the section's name does not tell. */
  readonly type: string | undefined;
}

/** An entry of `spec.functions`. */
export interface FunctionInfo {
  readonly name: string;
}

/** An entry of `spec.maps`. */
export interface MapInfo {
  readonly name: string;
  /** Such as `hash` or `percpu_array`. */
  readonly type: string;
  readonly keySize: number;
  readonly valueSize: number;
  readonly maxEntries: number;
}

/** An entry of `spec.variables`. */
export interface VariableInfo {
  readonly name: string;
  /** As C spells it. */
  readonly type: string;
  readonly size: number;
  readonly constant: boolean;
}

/** What the option `maps` takes for one map. */
export interface MapSizes {
  maxEntries?: number;
  /** For a perf event array: its bytes for each CPU. The default is 256 KiB. */
  bufferSize?: number;
  /** For a map that declares no size of value and leaves it to its loader, as maps of stack traces often do. */
  valueSize?: number;
}

/** What `load()` takes. */
export interface LoadOptions<
  D extends Description = Undescribed,
  Mocked extends string = Names<D, 'mocks'>,
  Called extends string = Names<D, 'functions'>,
  Faked extends string = Mocked,
  Loaded extends string = Names<D, 'programs'>,
> {
  /** Load only these, with the programs that their program arrays name. The default is all. */
  programs?: readonly Loaded[];
  /** Values at load time. This is the only way to set a `const volatile`. */
  variables?: ByName<{
    readonly [N in keyof D['variables']]?: D['variables'][N] extends Constant<infer T> ? Input<T> : never;
  }>;
  /** Resizes maps, or shares them with another collection, as in `{ flows: other.maps.flows }`. */
  maps?: ByName<{ readonly [N in keyof D['maps']]?: MapSizes | BpfMap }>;
  /** The types of programs whose sections' names do not tell, such as `{ from_container: 'tc' }`. */
  types?: { readonly [N in keyof D['programs']]?: string };
  /** Replaces these subprograms, tail-call targets, helpers and kfuncs with stubs. */
  mock?: readonly Mocked[];
  /** Records the calls of these, and lets them through unless the test gives an answer. */
  spy?: readonly Mocked[];
  /** Sends the calls of each key to the C function that its value names, and records them. */
  fake?: { readonly [N in Faked]?: Names<D, 'functions'> };
  /** Pointers inside structs, such as `'trip.tally'`, that mocks and spies record with what they point to. */
  follow?: readonly string[];
  /** Makes these C functions callable as `functions.name(...)`. */
  call?: readonly Called[];
  /**
   * Wherever something is mocked or input is made up, the kernel first verifies the programs as they are written, and its
   * refusal fails the load. `false` skips that, and each program's `unchecked` says so.
   */
  checkOriginal?: boolean;
  /** Captures the lines of `bpf_printk`, for `printed()` and for the report of a failing test. */
  printk?: boolean;
  /** Gives each result a `trace`, and has a failing test print that of its last run. The default is `$EBPFTEST_TRACE`. */
  trace?: boolean;
  /** How many bytes the calls of one run may take to record. The default is 32 MiB, and the most is 256 MiB. */
  logSize?: number;
  /** The context of the test that loads. It is needed under `test.concurrent`. */
  test?: object;
}

/**
 * A spec in the kernel, with maps and variables of its own.
 *
 * @example
 * let bpf: Collection<Description, 'charge'>;
 * beforeEach(() => void (bpf = spec.load({ mock: ['charge'] })));
 */
export interface Collection<
  D extends Description = Undescribed,
  Mocked extends string = string extends keyof D['mocks'] ? string : never,
  Called extends string = string extends keyof D['functions'] ? string : never,
  Loaded extends string = never,
> {
  readonly programs: Readonly<D['programs']> & Chosen<D['programs'], Loaded>;
  readonly variables: Readonly<D['variables']>;
  readonly maps: Readonly<D['maps']>;
  /** Those named in `mock`, `spy` and `fake`. */
  readonly mocks: Chosen<D['mocks'], Mocked>;
  /** Those named in `call`. */
  readonly functions: Chosen<D['functions'], Called>;
  /** The CPU on which all of its runs and map writes happen, and so the index of their values in a per-CPU map. */
  readonly cpu: number;
  /** Throws for expectations that are unmet, and then forgets all expectations. Under vitest, a test's end does this. */
  readonly verify: () => void;
  /** Drains the lines that its programs wrote with `bpf_printk`. It needs `load({ printk: true })`. */
  readonly printed: () => string[];
  /** The path of the last run or call, also of one that threw. It needs `load({ trace: true })`. */
  readonly lastTrace: () => Trace;
  /** Unloads everything. Under vitest, a test's end does this. */
  readonly close: () => void;
  [Symbol.dispose](): void;
}

/** A BPF object or C file, not yet in the kernel. It needs no privileges, and does its work on first use. */
export interface Spec<D extends Description = Undescribed> {
  readonly programs: readonly ProgramInfo[];
  /** Subprograms. From C, the inlined and unused ones too. */
  readonly functions: readonly FunctionInfo[];
  readonly maps: readonly MapInfo[];
  readonly variables: readonly VariableInfo[];
  /** By tag or typedef, as in `spec.enums.colour.GREEN`. An object has only those that its BTF mentions. */
  readonly enums: Readonly<D['enums']>;
  /**
   * Loads the programs into the kernel, with maps and variables of their own. Under vitest the collection is verified
   * and closed for you.
   *
   * @example
   * const { programs, mocks } = spec.load({ mock: ['charge'] });
   */
  load<
    Mocked extends Names<D, 'mocks'> = never,
    Called extends Names<D, 'functions'> = never,
    Faked extends Names<D, 'mocks'> = never,
    Loaded extends Names<D, 'programs'> = Names<D, 'programs'>,
  >(
    options?: LoadOptions<D, Mocked, Called, Faked, Loaded>,
  ): Collection<D, NoInfer<Mocked | Faked>, NoInfer<Called>, NoInfer<Loaded>>;
}
