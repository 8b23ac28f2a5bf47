/** A global or static variable of a loaded collection. Its public form is declared in src/api/variable.ts. */
import type * as api from '../api/variable.js';
import type { MapAccess } from '../kernel/map-access.js';
import { MMAPABLE, Mapping } from '../kernel/memory.js';
import { isText } from '../object/ctype.js';
import type { VariableDeclaration } from '../object/declarations.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { differences } from '../values/compare.js';
import type { Difference } from '../values/compare.js';
import { decode } from '../values/decode.js';
import { encode } from '../values/encode.js';
import { withBytesAfterNul } from '../values/text-bytes.js';
import type { Value } from '../values/value.js';
import { checkWhole } from './load/map-options.js';
import type { CollectionState } from './state/collection-state.js';

const FIRST = new Uint8Array(4);
const mappings = new WeakMap<MapAccess, Mapping | undefined>();

/** A worker may hold two copies of this package, and vitest keeps one `toHold`. So it knows variables by this key. */
export const DIFFERENCES = Symbol.for('ebpftest differences');

export const isVariable = (value: unknown): value is Variable => DIFFERENCES in Object(value);

export class Variable implements api.Variable<Value> {
  readonly name: string;
  readonly #state: CollectionState;
  readonly #declaration: VariableDeclaration;
  /** For a `char[N]`: the bytes behind the string that `get()` last gave, so that writing it back loses none. */
  #textRead: Uint8Array | undefined;

  /** @internal */
  constructor(state: CollectionState, declaration: VariableDeclaration) {
    this.name = declaration.name;
    this.#state = state;
    this.#declaration = declaration;
  }

  /** @internal */
  [DIFFERENCES](expected: unknown): Difference[] {
    return differences(this.#declaration.type, this.bytes(), expected, this.name);
  }

  get(): Value {
    const { type } = this.#declaration;
    const bytes = this.bytes();
    if (isText(type)) this.#textRead = bytes;
    return decode(type, bytes);
  }

  set(value: unknown): void {
    const { name, type, offset, constant } = this.#declaration;
    const [section, mapping] = this.#open();
    if (constant)
      throw new EbpftestError(
        'ERR_UNSUPPORTED',
        `Cannot set ${name}: it is const, and fixed once loaded. Use load({ variables: { ${name}: ... } }).`,
      );
    const bytes = encode(type, withBytesAfterNul(value, this.#textRead), name);
    this.#textRead = undefined;
    if (mapping) return mapping.write(offset, bytes);
    const whole = section.lookup(FIRST)!;
    whole.set(bytes, offset);
    const errno = section.update(FIRST, whole);
    if (errno !== 0) throw section.failure('write', errno);
  }

  bytes(): Uint8Array {
    const { type, offset } = this.#declaration;
    const [section, mapping] = this.#open();
    return mapping
      ? mapping.read(offset, new Uint8Array(type.size))
      : section.lookup(FIRST)!.slice(offset, offset + type.size);
  }

  /** libbpf lets a section be mapped only if it has a variable that is not static. */
  #open(): [MapAccess, Mapping | undefined] {
    const state = this.#state;
    state.checkUsable(`variable ${this.name}`);
    checkWhole(this.#declaration);
    const section = state.map(this.#declaration.section.name);
    const { fd, flags, valueSize } = section.info;
    if (!(flags & MMAPABLE)) return [section, undefined];
    const mapping = getOrCreate(mappings, section, () => {
      const made = Mapping.ofValue(fd, valueSize, !this.#declaration.constant);
      state.onClose(() => made?.close());
      return made;
    });
    return [section, mapping];
  }
}
