/** A BPF object or C file, and the steps of its load. Its public form is declared in src/api/spec.ts. */
import type * as api from '../api/spec.js';
import type { FunctionInfo, LoadOptions, MapInfo, ProgramInfo, VariableInfo } from '../api/spec.js';
import { pathOf } from '../compile/clang/driver.js';
import type { CompileOptions } from '../compile/clang/driver.js';
import { ownFunctions } from '../compile/ir/listing.js';
import { nameInTests } from '../compile/linkage.js';
import { mapTypeName } from '../kernel/map-types.js';
import { typeOfSection } from '../kernel/program-types.js';
import { mapsOf, variablesOf } from '../object/declarations.js';
import { kconfigOf, mayBeKconfig } from '../object/kconfig.js';
import { TEXT, programsOf } from '../object/model.js';
import type { BpfObject } from '../object/model.js';
import { isBytes } from '../support/bytes.js';
import { EbpftestError, withErrorContext } from '../support/errors.js';
import { BoundedMap, getOrCreate, lazy } from '../support/memo.js';
import { ownTime } from '../support/own-time.js';
import { isSwitchedOn } from '../support/notices.js';
import { formatValue } from '../values/format.js';
import { isRecord } from '../values/value.js';
import { Collection, absentCollection } from './collection.js';
import type { RuntimeDescription } from './collection.js';
import { LOAD_RULES, Rules, checkOptions } from './common/options.js';
import type { DataOptions, Rule } from './common/options.js';
import { namedRecord, noSuch } from './common/strict-record.js';
import { CoverageCollector } from './coverage/collector.js';
import { InstrumentedLoader } from './instrument/instrumented-loader.js';
import { PlainLoader } from './load/loader.js';
import type { Loader } from './load/loader.js';
import { withSpyFallback } from './load/spy-fallback.js';
import { Plan, planOptionsOf } from './plan/plan.js';
import type { PlanOptions } from './plan/plan.js';
import { resolveNames } from './plan/qualified-names.js';
import { enumsOfSource } from './source/enums.js';
import type { SourceFile } from './source/parts.js';
import { Source } from './source/source.js';
import { CollectionState } from './state/collection-state.js';
import type { TestFramework } from './test-framework.js';
import { Tracer } from './trace/tracer.js';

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
  flags: ['an array of strings, or one string', (value) => typeof value === 'string' || Rules.strings[1](value)],
  cwd: ['the path of a folder', isPath],
  compileCommands: ['the path of a compile_commands.json', isPath],
  clang: Rules.string,
};

const frozen = <T extends object>(items: T[]): readonly T[] => Object.freeze(items.map((item) => Object.freeze(item)));

/** The public `load()` has the same options and result, narrowed to the names that the test gives. */
export class Spec<MockFunction> implements Omit<api.Spec<RuntimeDescription<MockFunction>>, 'load'> {
  readonly #source: Source;
  readonly #framework: TestFramework<MockFunction>;
  readonly #plans = new BoundedMap<string, Plan>(128);

  /** @internal */
  constructor(
    source: SourceFile | readonly SourceFile[],
    options: CompileOptions,
    framework: TestFramework<MockFunction>,
  ) {
    const files: readonly unknown[] = Array.isArray(source) ? [...(source as unknown[])] : [source];
    if (files.length === 0 || !files.every((file) => isPath(file) || isBytes(file)))
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `openSpec() takes a path, a file URL or an object's bytes, or an array of those to link, not ${formatValue(source)}.`,
      );
    checkOptions('openSpec()', options, COMPILE_RULES);
    const { include, define, flags, cwd, compileCommands, clang } = options;
    if (cwd !== undefined && compileCommands !== undefined)
      throw new EbpftestError('ERR_ARGUMENT', 'The option compileCommands gives each file its folder. Leave out cwd.');
    this.#source = new Source(source, {
      include: include?.map(pathOf),
      define: { ...define },
      flags: flags?.slice(),
      cwd: cwd && pathOf(cwd),
      compileCommands: compileCommands && pathOf(compileCommands),
      clang,
    });
    this.#framework = framework;
    const isGiven = (value: unknown): boolean => value instanceof URL || Object.keys(value ?? {}).length > 0;
    const unused = this.#source.c
      ? undefined
      : Object.entries({ include, define, flags, cwd, compileCommands }).find(([, value]) => isGiven(value));
    if (unused)
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `The option ${unused[0]} is for C files, and ${this.#source.name} is compiled already.`,
      );
  }

  readonly #programs = lazy(() =>
    frozen(
      programsOf(this.#source.outline().object).map(({ name, section }) => ({
        name,
        section,
        type: typeOfSection(section)?.name,
      })),
    ),
  );

  readonly #functions = lazy(() => {
    const { units, objects } = this.#source;
    const all = [
      ...units.flatMap((c) => ownFunctions(c.ir()).map((fn) => ({ ...fn, name: nameInTests(units, c, fn.name) }))),
      ...objects().flatMap(({ functions }) => [...functions.values()]),
    ];
    const names = all.filter(({ section = TEXT }) => section === TEXT).map(({ name }) => name);
    return frozen([...new Set(names)].map((name) => ({ name })));
  });

  readonly #maps = lazy(() =>
    frozen(
      mapsOf(this.#source.outline().object).map(({ name, type, key, value, maxEntries }) => ({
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
      this.#reading((object) => [...variablesOf(object), ...kconfigOf(object)]).map(({ name, type, constant }) => ({
        name,
        type: type.name,
        size: type.size,
        constant,
      })),
    ),
  );

  readonly #enums = lazy(() => {
    const { named, describeMissing } = enumsOfSource(this.#source);
    const entries = [...named].map(([name, { value: values }]) => {
      const numbers = [...values].map(
        ([key, value]) => [key, Number.isSafeInteger(Number(value)) ? Number(value) : value] as const,
      );
      return [name, namedRecord(numbers, (key) => noSuch(`enum ${name}`, 'enumerator', key, values.keys()))] as const;
    });
    return namedRecord(entries, describeMissing);
  });

  get programs(): readonly ProgramInfo[] {
    return this.#programs();
  }

  get functions(): readonly FunctionInfo[] {
    return this.#functions();
  }

  get maps(): readonly MapInfo[] {
    return this.#maps();
  }

  get variables(): readonly VariableInfo[] {
    return this.#variables();
  }

  get enums(): RuntimeDescription<MockFunction>['enums'] {
    return this.#enums();
  }

  load(options: LoadOptions = {}): Collection<MockFunction> {
    checkOptions('load()', options, LOAD_RULES);
    const track = this.#framework.trackLifetime(options.test);
    if (typeof track === 'string') return absentCollection(track);
    const names = resolveNames(this.#source.units, planOptionsOf(options));
    const planned = names?.options ?? planOptionsOf(options);
    const source = names ? this.#source.renaming(names.renames) : this.#source;
    const given = Object.entries(options.variables ?? {}).flatMap(([name, value]) => (value === undefined ? [] : name));
    const constants = given.filter(mayBeKconfig).sort();
    const planFor = (wanted: PlanOptions): Plan =>
      getOrCreate(
        this.#plans,
        JSON.stringify([wanted, constants, names?.renames]),
        () => new Plan(source.withConstants(constants), wanted),
      );
    const loadPlan = (plan: Plan): CollectionState => {
      const tracer = (options.trace ?? isSwitchedOn('EBPFTEST_TRACE')) ? new Tracer(plan) : undefined;
      return CollectionState.load(plan, options, this.#loaderFor(plan, options, tracer), tracer);
    };
    // On an emulated processor, a first load alone can outlast a test's timeout.
    const state = ownTime(null, () => withSpyFallback(planned, planFor, loadPlan));
    try {
      const collection = new Collection(state, this.#framework, options.test, names?.given);
      track(state);
      return collection;
    } catch (error) {
      state.close();
      throw error;
    }
  }

  #loaderFor(plan: Plan, data: DataOptions, tracer: Tracer | undefined): Loader {
    const sink = this.#framework.coverageSink?.();
    const all = [...(sink ? [new CoverageCollector(plan.source, sink)] : []), ...(tracer ? [tracer] : [])];
    return all.length > 0 ? new InstrumentedLoader(plan, data, all) : new PlainLoader(plan, data);
  }

  #reading<T>(action: (object: BpfObject) => T): T {
    const { object } = this.#source.outline();
    return withErrorContext(`Cannot read ${this.#source.name}`, () => action(object));
  }
}
