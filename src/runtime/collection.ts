import { untyped } from '../object/ctype.js';
import type { MapDeclaration } from '../object/declarations.js';
import { programsOf } from '../object/model.js';
import { EbpftestError } from '../support/errors.js';
import { suggestion } from '../support/names.js';
import { cFunction } from './function.js';
import type { CFunction } from './function.js';
import type { TestFramework } from './test-framework.js';
import type { CollectionState } from './state/collection-state.js';
import { BpfMap } from './map.js';
import { namedRecord, noSuch } from './common/strict-record.js';
import { Program } from './program.js';
import { Variable } from './variable.js';

function unlisted(name: string, option: string, record: object): string {
  const known = Object.keys(record);
  return `${name} was not named in the option ${option}. ${known.length > 0 ? suggestion(name, known) : `Use load({ ${option}: ['${name}'] }).`}`;
}

/** A spec in the kernel, with maps and variables of its own. */
export class Collection<MockFunction> {
  readonly programs: Readonly<Record<string, Program>>;
  readonly variables: Readonly<Record<string, Variable>>;
  readonly maps: Readonly<Record<string, BpfMap>>;
  /** Those named in `mock`, `spy` and `fake`. */
  readonly mocks: Readonly<Record<string, MockFunction>>;
  /** Those named in `call`. */
  readonly functions: Readonly<Record<string, CFunction>>;
  readonly #state: CollectionState;

  /** @internal */
  constructor(state: CollectionState, host: TestFramework<MockFunction>) {
    const { plan, controller } = state;
    const file = plan.source.name;
    this.#state = state;
    this.programs = namedRecord(
      plan.programs.map((selected) => [selected.fn.name, new Program(state, selected)]),
      (name) => {
        const all = programsOf(plan.build.object).map((fn) => fn.name);
        return all.includes(name)
          ? `Program ${name} was not loaded. Add it to the option programs.`
          : noSuch(file, 'program', name, all);
      },
    );
    this.variables = namedRecord(
      plan.variables.map((variable) => [variable.name, new Variable(state, variable)]),
      (name) =>
        `${noSuch(file, 'variable', name, Object.keys(this.variables))} Clang may remove or split a static variable that is not volatile.`,
    );
    // The option valueSize gives such a map its size.
    const sized = (map: MapDeclaration): MapDeclaration =>
      map.value.size > 0 ? map : { ...map, value: untyped(state.map(map.name).info.valueSize) };
    const home = { state, programs: this.programs, declared: (name: string) => this.maps[name]! };
    this.maps = namedRecord(
      plan.maps.map((map) => [map.name, new BpfMap(home, map.name, sized(map))]),
      (name) => noSuch(file, 'map', name, Object.keys(this.maps)),
    );
    this.mocks = namedRecord(
      [...(controller?.mocks ?? [])].map(([name, mock]) => [name, host.mockFunction(mock, state)]),
      (name) => unlisted(name, 'mock', this.mocks),
    );
    this.functions = namedRecord(
      plan.callees.map(({ callee, type }) => [callee.name, cFunction(state, callee, type)]),
      (name) => unlisted(name, 'call', this.functions),
    );
  }

  /** Throws for expectations that are unmet, and then forgets all expectations. Under vitest, a test's end does this. */
  readonly verify = (): void => this.#state.controller?.verify();

  /** Drains the lines that its programs wrote with `bpf_printk`. It needs `load({ printk: true })`. */
  readonly printed = (): string[] => {
    const { printer } = this.#state;
    this.#state.checkUsable('printed()');
    if (!printer) throw new EbpftestError('ERR_STATE', 'Nothing captures bpf_printk here. Use load({ printk: true }).');
    return printer.drain();
  };

  /** Unloads everything. Under vitest, a test's end does this. */
  readonly close = (): void => this.#state.close();

  [Symbol.dispose](): void {
    this.close();
  }
}

/** Stands in for a collection where tests are skipped: it can be taken apart, but not used. */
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
