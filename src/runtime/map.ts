import { Errno } from '../kernel/errno.js';
import type { MapAccess } from '../kernel/map-access.js';
import { mapTypeName } from '../kernel/map-types.js';
import { unsigned } from '../object/ctype.js';
import type { CType } from '../object/ctype.js';
import type { MapDeclaration } from '../object/declarations.js';
import { viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { decoderOf } from '../values/decode.js';
import { encode } from '../values/encode.js';
import { formatValue } from '../values/format.js';
import { add } from '../values/sum.js';
import type { Value } from '../values/value.js';
import { int32 } from './instance.js';
import type { Instance } from './instance.js';
import { entryAt, kindOf } from './map-kinds.js';
import type { MapKind } from './map-kinds.js';
import { Program } from './program.js';

/** A map of a loaded collection. Keys and values are typed by its declaration in C. */
export class BpfMap {
  readonly name: string;
  /** Such as `hash` or `percpu_array`. */
  readonly type: string;
  readonly #instance: Instance;
  readonly #kind: MapKind;
  readonly #keyType: CType;
  readonly #valueType: CType;
  readonly #programs: Readonly<Record<string, Program>>;

  /** @internal */
  constructor(
    instance: Instance,
    { name, type, key, value }: MapDeclaration,
    programs: Readonly<Record<string, Program>>,
  ) {
    this.name = name;
    this.type = mapTypeName(type);
    this.#instance = instance;
    this.#kind = kindOf(type);
    this.#keyType = key.kind === 'bytes' && this.#kind.keys !== 'any' ? unsigned(4) : key;
    this.#valueType = value;
    this.#programs = programs;
  }

  /** The map's descriptor, for code of your own. It is closed with the collection. */
  get fd(): number {
    this.#instance.checkUsable(`map ${this.name}`);
    return this.#instance.map(this.name).info.fd;
  }

  /** The value, or `undefined`. A per-CPU map gives an array with one value for each CPU. */
  get(key: unknown): Value | Program | undefined {
    const map = this.#open('get');
    const bytes = map.lookup(this.#key(key));
    return bytes && this.#decode(map, viewOf(bytes), 0);
  }

  has(key: unknown): boolean {
    return this.#open('has').lookup(this.#key(key)) !== undefined;
  }

  /** The values of all CPUs, added up field by field. */
  sum(key: unknown): Value | undefined {
    if (!this.type.includes('percpu')) throw this.#lacks('sum');
    return (this.get(key) as Value[] | undefined)?.reduce((sum, value) =>
      add(sum, value, `${this.name}[${formatValue(key)}]`),
    );
  }

  /** A per-CPU map gets the value on every CPU. A program array takes a program. */
  set(key: unknown, value: unknown): void {
    const map = this.#open('set');
    const errno = map.update(this.#key(key), this.#encode(map, value));
    if (errno === 0) return;
    const { maxEntries } = map.info;
    const refuse = (reason: string): EbpftestError =>
      new EbpftestError(`Cannot set ${this.name}[${formatValue(key)}]: ${reason}.`);
    if (errno === Errno.E2BIG && this.#kind.keys !== 'any') throw refuse(`its last index is ${maxEntries - 1}`);
    if (errno === Errno.E2BIG || errno === Errno.ENOSPC)
      throw refuse(`the map is full, with ${maxEntries} entries. Resize it with the option maps`);
    if (errno === Errno.EINVAL && this.#kind.holdsPrograms)
      throw refuse('the program is of another type than those that use the map, or that are in it');
    throw map.failure('write', errno);
  }

  /** Tells whether the key was there. */
  delete(key: unknown): boolean {
    const map = this.#open('delete');
    if (this.#kind.keys === 'index') throw this.#lacks('delete', ' Set the entry to zero.');
    const errno = map.delete(this.#key(key));
    if (errno !== 0 && errno !== Errno.ENOENT && errno !== Errno.E2BIG) throw map.failure('delete from', errno);
    return errno === 0;
  }

  keys(): Value[] {
    const map = this.#open('keys');
    const { count, keys } = map.entries();
    const [decodeKey, view] = [decoderOf(this.#keyType), viewOf(keys)];
    return Array.from({ length: count }, (_, index) => decodeKey(view, index * map.info.keySize));
  }

  entries(): [key: Value, value: Value | Program][] {
    const map = this.#open('entries');
    const { count, keys, values } = map.entries();
    const [decodeKey, keyView, valueView] = [decoderOf(this.#keyType), viewOf(keys), viewOf(values)];
    return Array.from({ length: count }, (_, i) => [
      decodeKey(keyView, i * map.info.keySize),
      this.#decode(map, valueView, i * map.valueSize),
    ]);
  }

  /** Deletes every entry. Those of an array become zero. */
  clear(): void {
    const map = this.#open('clear');
    const entries = map.entries();
    const zero = new Uint8Array(map.valueSize);
    for (let index = 0; index < entries.count; index++) {
      const [key, value] = entryAt(map, entries, index);
      const errno = this.#kind.keys !== 'index' ? map.delete(key) : value.some(Boolean) ? map.update(key, zero) : 0;
      if (errno !== 0 && errno !== Errno.ENOENT) throw map.failure('clear', errno);
    }
  }

  #open(operation: string): MapAccess {
    this.#instance.checkUsable(`map ${this.name}`);
    if (this.#kind.keys === 'none') throw this.#lacks(operation);
    return this.#instance.map(this.name);
  }

  #lacks(operation: string, hint = ''): EbpftestError {
    return new EbpftestError(`Map ${this.name} is of the type ${this.type}, which has no ${operation}().${hint}`);
  }

  #key(key: unknown): Uint8Array {
    return encode(this.#keyType, key, `${this.name}'s key`);
  }

  #encode(map: MapAccess, value: unknown): Uint8Array {
    if (this.#kind.holdsPrograms) return int32(Program.fdFor(value, this.#instance, this.name));
    const one = encode(this.#valueType, value, `${this.name}'s value`);
    if (one.length === map.valueSize) return one;
    const all = new Uint8Array(map.valueSize);
    for (let cpu = 0; cpu < map.copies; cpu++) all.set(one, cpu * map.stride);
    return all;
  }

  #decode(map: MapAccess, view: DataView, at: number): Value | Program {
    if (this.#kind.holdsPrograms) {
      const id = view.getUint32(at, true);
      const name = this.#instance.programNames().get(id);
      return name === undefined ? id : this.#programs[name]!;
    }
    const decodeValue = decoderOf(this.#valueType);
    if (!this.type.includes('percpu')) return decodeValue(view, at);
    return Array.from({ length: map.copies }, (_, cpu) => decodeValue(view, at + cpu * map.stride));
  }
}
