/** A `__kconfig` extern that the test has not set. It reads as what libbpf gives the programs on this kernel. */
import { loadObject } from '../kernel/load.js';
import { MapAccess } from '../kernel/map-access.js';
import type { VariableDeclaration } from '../object/declarations.js';
import { KCONFIG, kconfigOf, withOnlyExtern } from '../object/kconfig.js';
import { writeObject } from '../object/write.js';
import { EbpftestError, withErrorContext } from '../support/errors.js';
import type { CollectionState } from './state/collection-state.js';
import { Variable } from './variable.js';

class KconfigVariable extends Variable {
  readonly #state: CollectionState;
  readonly #size: number;

  constructor(state: CollectionState, declaration: VariableDeclaration) {
    super(state, declaration);
    this.#state = state;
    this.#size = declaration.type.size;
  }

  override set(): void {
    const { name } = this;
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      `Cannot set ${name}: it is __kconfig, and fixed once loaded. Use load({ variables: { ${name}: ... } }).`,
    );
  }

  /** The collection's own map has only the externs that its programs use, in an order of libbpf's choosing. */
  override bytes(): Uint8Array {
    this.#state.checkUsable(`variable ${this.name}`);
    const { name, object } = this.#state.plan.build;
    const bytes = writeObject(withOnlyExtern(object, this.name));
    const loaded = withErrorContext(`Cannot read ${this.name}`, () =>
      loadObject({ bytes, name, programs: [], maps: [{ name: KCONFIG }] }),
    );
    if (!loaded.ok) throw new EbpftestError('ERR_INTERNAL', `Cannot read ${this.name}: ${loaded.cause}.`);
    try {
      return MapAccess.of(KCONFIG, loaded.maps.get(KCONFIG)!).lookup(new Uint8Array(4))!.slice(0, this.#size);
    } finally {
      loaded.close();
    }
  }
}

/** By name. */
export const kconfigVariablesOf = (state: CollectionState): [string, Variable][] =>
  kconfigOf(state.plan.build.object).map((declaration) => [declaration.name, new KconfigVariable(state, declaration)]);
