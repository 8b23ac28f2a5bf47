import { pathOf } from '../compile/clang/driver.js';
import type { CompileOptions } from '../compile/clang/driver.js';
import { enumsIn, ownFunctions } from '../compile/ir/listing.js';
import { mapTypeName } from '../kernel/map-types.js';
import { typeOfSection } from '../kernel/program-types.js';
import { enumsOf, mapsOf, variablesOf } from '../object/declarations.js';
import { TEXT, programsOf } from '../object/model.js';
import { isBytes } from '../support/bytes.js';
import { EbpftestError, withErrorContext } from '../support/errors.js';
import { BoundedMap, lazy, getOrCreate } from '../support/memo.js';
import { formatValue } from '../values/format.js';
import { isRecord } from '../values/value.js';
import { Collection, absentCollection } from './collection.js';
import type { TestFramework } from './test-framework.js';
import { CollectionState } from './state/collection-state.js';
import { Meter } from './coverage/collector.js';
import { namedRecord, noSuch } from './common/strict-record.js';
import { LOAD_RULES, Rules, checkOptions } from './common/options.js';
import type { LoadOptions, Rule } from './common/options.js';
import { Plan, planOptionsOf } from './plan/plan.js';
import { Source } from './source/source.js';

export interface ProgramInfo {
  readonly name: string;
  readonly section: string;
  /** Such as `xdp` or `tc`. Missing where the section's name does not tell. */
  readonly type: string | undefined;
}

export interface FunctionInfo {
  readonly name: string;
}

export interface MapInfo {
  readonly name: string;
  /** Such as `hash` or `percpu_array`. */
  readonly type: string;
  readonly keySize: number;
  readonly valueSize: number;
  readonly maxEntries: number;
}

export interface VariableInfo {
  readonly name: string;
  /** As C spells it. */
  readonly type: string;
  readonly size: number;
  readonly constant: boolean;
}

/** An enumerator too large for a number is a bigint. */
export type Enums = Readonly<Record<string, Readonly<Record<string, number | bigint>>>>;

const isPath = (value: unknown): boolean => typeof value === 'string' || value instanceof URL;
const isMacro = ([name, value]: [string, unknown]): boolean =>
  /^[A-Za-z_]\w*(\([\w ,.]*\))?$/.test(name) &&
  !/object|function|symbol/.test(typeof value) &&
  !/[\n\r\0]/.test(String(value));

export const COMPILE_RULES: Record<keyof CompileOptions, Rule> = {
  include: ['an array of folders', (value) => Array.isArray(value) && value.every(isPath)],
  define: [
    "an object of macros' names and one-line values",
    (value) => isRecord(value) && Object.entries(value).every(isMacro),
  ],
  flags: Rules.strings,
  clang: Rules.string,
};

const frozen = <T extends object>(items: T[]): readonly T[] => Object.freeze(items.map((item) => Object.freeze(item)));

/** A BPF object or C file, not yet in the kernel. It needs no privileges, and does its work on first use. */
export class Spec<MockFunction> {
  readonly #source: Source;
  readonly #host: TestFramework<MockFunction>;
  readonly #plans = new BoundedMap<string, Plan>(128);

  /** @internal */
  constructor(source: string | URL | Uint8Array, options: CompileOptions, host: TestFramework<MockFunction>) {
    if (!isPath(source) && !isBytes(source))
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `openSpec() takes a path, a file URL or an object's bytes, not ${formatValue(source)}.`,
      );
    checkOptions('openSpec()', options, COMPILE_RULES);
    const { include, define, flags, clang } = options;
    this.#source = new Source(source, {
      include: include?.map(pathOf),
      define: { ...define },
      flags: flags?.slice(),
      clang,
    });
    this.#host = host;
    const unused = this.#source.c
      ? undefined
      : Object.entries({ include, define, flags }).find(([, value]) => value && Object.keys(value).length > 0);
    if (unused)
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `The option ${unused[0]} is for C files, and ${this.#source.name} is compiled already.`,
      );
  }

  readonly #programs = lazy(() =>
    frozen(
      programsOf(this.#source.plain().object).map(({ name, section }) => ({
        name,
        section,
        type: typeOfSection(section)?.name,
      })),
    ),
  );

  readonly #functions = lazy(() => {
    const { c } = this.#source;
    const all = c ? ownFunctions(c.ir()) : [...this.#source.plain().object.functions.values()];
    return frozen(all.filter(({ section = TEXT }) => section === TEXT).map(({ name }) => ({ name })));
  });

  readonly #maps = lazy(() =>
    frozen(
      mapsOf(this.#source.plain().object).map(({ name, type, key, value, maxEntries }) => ({
        name,
        type: mapTypeName(type),
        keySize: key.size,
        valueSize: value.size,
        maxEntries,
      })),
    ),
  );

  readonly #variables = lazy(() =>
    frozen(
      this.#reading(() => variablesOf(this.#source.plain().object)).map(({ name, type, constant }) => ({
        name,
        type: type.name,
        size: type.size,
        constant,
      })),
    ),
  );

  readonly #enums = lazy(() => {
    const { c, name: file } = this.#source;
    const btf = c ? undefined : this.#source.plain().object.btf;
    const enums = c
      ? enumsIn(c.ir())
      : btf
        ? this.#reading(() => enumsOf(btf))
        : new Map<string, ReadonlyMap<string, bigint>>();
    const entries = [...enums].map(([name, values]) => {
      const numbers = [...values].map(
        ([key, value]) => [key, Number.isSafeInteger(Number(value)) ? Number(value) : value] as const,
      );
      return [name, namedRecord(numbers, (key) => noSuch(`enum ${name}`, 'enumerator', key, values.keys()))] as const;
    });
    return namedRecord(entries, (name) => noSuch(file, 'enum', name, enums.keys()));
  });

  get programs(): readonly ProgramInfo[] {
    return this.#programs();
  }

  /** Subprograms. From C, the inlined and unused ones too. */
  get functions(): readonly FunctionInfo[] {
    return this.#functions();
  }

  get maps(): readonly MapInfo[] {
    return this.#maps();
  }

  get variables(): readonly VariableInfo[] {
    return this.#variables();
  }

  /** By tag or typedef, as in `spec.enums.colour.GREEN`. An object has only those that its BTF mentions. */
  get enums(): Enums {
    return this.#enums();
  }

  /**
   * Loads the programs into the kernel, with maps and variables of their own. Under vitest the collection is verified
   * and closed for you.
   *
   * @example
   * const { programs, mocks } = spec.load({ mock: ['charge'] });
   */
  load(options: LoadOptions = {}): Collection<MockFunction> {
    checkOptions('load()', options, LOAD_RULES);
    const keep = this.#host.trackLifetime(options.test);
    if (typeof keep === 'string') return absentCollection(keep);
    const planned = planOptionsOf(options);
    const plan = getOrCreate(this.#plans, JSON.stringify(planned), () => new Plan(this.#source, planned));
    const coverageSink = this.#host.coverageSink?.();
    const state = new CollectionState(plan, options, coverageSink && new Meter(plan, options, coverageSink));
    try {
      const collection = new Collection(state, this.#host);
      keep(state);
      return collection;
    } catch (error) {
      state.close();
      throw error;
    }
  }

  #reading<T>(action: () => T): T {
    this.#source.plain();
    return withErrorContext(`Cannot read ${this.#source.name}`, action);
  }
}
