/** A spec in the kernel, with its programs, maps and mocks by name. Its public form is declared in src/api/spec.ts. */
import type * as api from '../api/spec.js';
import type { Trace } from '../api/trace.js';
import { untyped } from '../object/ctype.js';
import type { MapDeclaration } from '../object/declarations.js';
import { programsOf } from '../object/model.js';
import { EbpftestError } from '../support/errors.js';
import { suggestion } from '../support/names.js';
import { namedRecord, noSuch } from './common/strict-record.js';
import { kconfigVariablesOf } from './kconfig-variable.js';
import { cFunction } from './function.js';
import type { CFunction } from './function.js';
import { checkNoLinesLost } from './fuzz/lost-lines.js';
import { BpfMap } from './map.js';
import { Program } from './program.js';
import { noteLoadedCalls } from './run/test-run/vlan.js';
import type { CollectionState } from './state/collection-state.js';
import type { TestFramework } from './test-framework.js';
import { Variable } from './variable.js';

function unlisted(name: string, option: string, record: object): string {
  const known = Object.keys(record);
  return `${name} was not named in the option ${option}. ${known.length > 0 ? suggestion(name, known) : `Use load({ ${option}: ['${name}'] }).`}`;
}

/** What every file holds, as far as the runtime's types tell. Names and values are checked when the test runs. */
export interface RuntimeDescription<MockFunction> {
  programs: Record<string, Program>;
  variables: Record<string, Variable>;
  maps: Record<string, BpfMap>;
  enums: Record<string, Readonly<Record<string, number | bigint>>>;
  mocks: Record<string, MockFunction>;
  functions: Record<string, CFunction>;
}

export class Collection<MockFunction> implements api.Collection<RuntimeDescription<MockFunction>> {
  readonly programs: Readonly<Record<string, Program>>;
  readonly variables: Readonly<Record<string, Variable>>;
  readonly maps: Readonly<Record<string, BpfMap>>;
  readonly mocks: Readonly<Record<string, MockFunction>>;
  readonly functions: Readonly<Record<string, CFunction>>;
  readonly #state: CollectionState;

  /** @internal */
  constructor(
    state: CollectionState,
    framework: TestFramework<MockFunction>,
    test: object | undefined,
    givenNames?: ReadonlyMap<string, string>,
  ) {
    const { plan, controller } = state;
    const file = plan.source.name;
    // A test names a static function by its file, where another file has one of that name.
    const asGiven = (name: string): string => givenNames?.get(name) ?? name;
    this.#state = state;
    if (plan.programs.some(({ type }) => type.name === 'tc' || type.name === 'action'))
      noteLoadedCalls(plan.called().names);
    this.programs = namedRecord(
      plan.programs.map((selected) => [
        selected.fn.name,
        new Program(state, selected, () => framework.testPlace?.(test)),
      ]),
      (name) => {
        const all = programsOf(plan.build.object).map((fn) => fn.name);
        return all.includes(name)
          ? `Program ${name} was not loaded. Add it to the option programs.`
          : noSuch(file, 'program', name, all);
      },
    );
    this.variables = namedRecord(
      [
        ...plan.variables.map((variable) => [variable.name, new Variable(state, variable)] as const),
        ...kconfigVariablesOf(state),
      ],
      (name) =>
        `${noSuch(file, 'variable', name, Object.keys(this.variables))} Clang may remove or split a static variable that is not volatile.`,
    );
    // A map that declares no size of value got one from the option valueSize.
    const sized = (map: MapDeclaration): MapDeclaration =>
      map.value.size > 0 || !state.maps.has(map.name)
        ? map
        : { ...map, value: untyped(state.map(map.name).info.valueSize) };
    const home = { state, programs: this.programs, declared: (name: string) => this.maps[name]! };
    this.maps = namedRecord(
      plan.maps.map((map) => [map.name, new BpfMap(home, map.name, sized(map))]),
      (name) => noSuch(file, 'map', name, Object.keys(this.maps)),
    );
    this.mocks = namedRecord(
      [...(controller?.mocks ?? [])].map(([name, mock]) => [asGiven(name), framework.mockFunction(mock, state)]),
      (name) => unlisted(name, 'mock', this.mocks),
    );
    this.functions = namedRecord(
      plan.callees.map((callee) => [asGiven(callee.name), cFunction(state, callee)]),
      (name) => unlisted(name, 'call', this.functions),
    );
  }

  get cpu(): number {
    return this.#state.maps.cpu.number;
  }

  readonly verify = (): void => this.#state.controller?.verify();

  readonly printed = (): string[] => {
    const { printer } = this.#state;
    this.#state.checkUsable('printed()');
    if (!printer) throw new EbpftestError('ERR_STATE', 'Nothing captures bpf_printk here. Use load({ printk: true }).');
    checkNoLinesLost(printer);
    return printer.drain();
  };

  readonly lastTrace = (): Trace => this.#state.runs.lastTrace();

  readonly close = (): void => this.#state.closeForUser();

  [Symbol.dispose](): void {
    this.close();
  }
}

/** What `load()` gives where the tests are skipped. It can be destructured, and throws when anything in it is called. */
export function absentCollection<MockFunction>(reason: string): Collection<MockFunction> {
  const absent: object = new Proxy(() => {}, {
    get: (_, name) => (typeof name === 'symbol' || name === 'then' ? undefined : absent),
    apply() {
      throw new EbpftestError(
        'ERR_STATE',
        `Nothing was loaded, since the tests here are skipped: ${reason} Use the collection in tests and hooks only.`,
      );
    },
  });
  return absent as Collection<MockFunction>;
}
