import { Errno } from '../kernel/errno.js';
import { NO_KEY } from '../kernel/map-access.js';
import type { MapAccess } from '../kernel/map-access.js';
import { mapTypeName } from '../kernel/map-types.js';
import type { CType } from '../object/ctype.js';
import type { MapDefinition } from '../object/declarations.js';
import { viewOf } from '../support/bytes.js';
import { EbpftestError, withErrorContext } from '../support/errors.js';
import { lazy, getOrCreate } from '../support/memo.js';
import { formatValue } from '../values/format.js';
import { add } from '../values/sum.js';
import type { Value } from '../values/value.js';
import type { CollectionState } from './state/collection-state.js';
import { typeNamedIn } from './source/type-lookup.js';
import { wholeNumber, checkOptions } from './common/options.js';
import { Program } from './program.js';
import { encodeEntries } from './maps/batch.js';
import { keyCodec, valueCodec } from './maps/codecs.js';
import type { Codec } from './maps/codecs.js';
import { mapKindOf } from './maps/kinds.js';
import type { MapKind, Operation } from './maps/kinds.js';
import { lacks, reasonFor } from './maps/errors.js';
import { popAll } from './rollback/map-snapshot.js';

/** Plain data, or for the kinds that hold them, a program, an inner map or a target with its program. */
export type MapValue = Value | Program | BpfMap | Record<string, Program | Value>;

/** What a map needs of its collection. */
export interface MapHome {
  readonly state: CollectionState;
  readonly programs: Readonly<Record<string, Program>>;
  /** The object's own map of this name. */
  declared(name: string): BpfMap;
}

const innerMaps = new WeakMap<MapAccess, BpfMap>();

/** A map of a loaded collection. Keys and values are typed by its declaration in C. */
export class BpfMap {
  readonly name: string;
  /** Such as `hash` or `percpu_array`. */
  readonly type: string;
  readonly #home: MapHome;
  readonly #definition: MapDefinition;
  readonly #kind: MapKind;
  readonly #inner: MapAccess | undefined;

  /** @internal `inner` is the open map, where it is none of the object's own. */
  constructor(home: MapHome, name: string, definition: MapDefinition, inner?: MapAccess) {
    this.name = name;
    this.type = mapTypeName(definition.type);
    this.#home = home;
    this.#definition = definition;
    this.#kind = mapKindOf(definition.type);
    this.#inner = inner;
  }

  /** @internal */
  static isDeclared(map: BpfMap): boolean {
    return !map.#inner;
  }

  /** The map's descriptor, for code of your own. It is closed with the collection. */
  get fd(): number {
    const map = this.#open();
    map.handedOut = true;
    return map.info.fd;
  }

  /** The value, or `undefined`. A per-CPU map gives one value for each CPU, and a trie that of the longest match. */
  get(key: unknown): MapValue | undefined {
    const map = this.#open('get');
    return this.#decode(map.lookup(this.#key(map, key)));
  }

  /** A bloom filter takes a value, and may say yes to one that was never pushed. */
  has(key: unknown): boolean {
    const map = this.#open('has');
    const keyless = this.#kind.keys === 'none';
    return (keyless ? map.lookup(NO_KEY, this.#value(map, key)) : map.lookup(this.#key(map, key))) !== undefined;
  }

  /** The values of all CPUs, added up field by field. */
  sum(key: unknown): Value | undefined {
    this.#open('sum');
    return (this.get(key) as Value[] | undefined)?.reduce((sum, value) =>
      add(sum, value, `${this.name}[${formatValue(key)}]`),
    );
  }

  /** A per-CPU map gets the value on every CPU. A program array takes a program, and a map of maps a map. */
  set(key: unknown, value: unknown): void {
    const map = this.#open('set');
    const errno = map.update(this.#key(map, key), this.#value(map, value));
    if (errno !== 0)
      throw new EbpftestError('ERR_MAP', `Cannot set ${this.name}[${formatValue(key)}]: ${reasonFor(map, errno)}.`);
  }

  /**
   * Sets many entries in one system call. If any key or value is bad, nothing is written.
   *
   * @example
   * maps.ports.setMany([[80, 1], [443, 2]]);
   */
  setMany(entries: Iterable<readonly [key: unknown, value: unknown]>): void {
    const map = this.#open('setMany');
    const { pairs, encoded } = encodeEntries(map, entries, this.#keys(), this.#values());
    const { errno, count } = map.updateMany(encoded);
    if (errno === 0) return;
    throw new EbpftestError(
      'ERR_MAP',
      `Cannot set ${this.name}[${formatValue(pairs[count]![0])}]: ${reasonFor(map, errno)}. ` +
        `Of ${pairs.length} entries, the first ${count} were written.`,
    );
  }

  /** Tells whether the key was there. */
  delete(key: unknown): boolean {
    const map = this.#open('delete');
    const bytes = this.#key(map, key);
    // Some kinds of slots report success for an empty one, and fail in their own ways past the end.
    if (this.#kind.keys === 'slot' && !map.lookup(bytes)) return false;
    const errno = map.delete(bytes);
    if (errno !== 0 && errno !== Errno.ENOENT) throw map.failure('delete from', errno);
    return errno === 0;
  }

  keys(): Value[] {
    const map = this.#open('keys');
    const { count, keys } = map.entries();
    const [{ read }, view] = [this.#keys(), viewOf(keys)];
    return Array.from({ length: count }, (_, index) => read(view, index * map.info.keySize));
  }

  entries(): [key: Value, value: MapValue][] {
    const map = this.#open('entries');
    const { count, keys, values } = map.entries();
    const [readKey, keyView, keySize] = [this.#keys().read, viewOf(keys), map.info.keySize];
    const [readValue, valueView, valueSize] = [this.#values().read, viewOf(values), map.valueSize];
    const all = new Array<[Value, MapValue]>(count);
    for (let i = 0; i < count; i++) all[i] = [readKey(keyView, i * keySize), readValue(valueView, i * valueSize)];
    return all;
  }

  /** Deletes every entry, value or unread record. The entries of an array become zero. */
  clear(): void {
    const map = this.#open('clear');
    if (this.#kind.events) return this.#home.state.maps.events(map).clear();
    if (this.#kind.keys === 'none') return void popAll(map);
    const entries = map.entries();
    const zero = new Uint8Array(map.valueSize);
    for (let index = 0; index < entries.count; index++) {
      const [key, value] = map.entryAt(entries, index);
      const errno = this.#kind.keys !== 'index' ? map.delete(key) : value.some(Boolean) ? map.update(key, zero) : 0;
      if (errno !== 0 && errno !== Errno.ENOENT) throw map.failure('clear', errno);
    }
  }

  /** Adds a value to a queue, stack or bloom filter. */
  push(value: unknown): void {
    const map = this.#open('push');
    const errno = map.update(NO_KEY, this.#value(map, value));
    if (errno !== 0) throw new EbpftestError('ERR_MAP', `Cannot push to ${this.name}: ${reasonFor(map, errno)}.`);
  }

  /** Takes the oldest value of a queue or the newest of a stack. Gives `undefined` if there is none. */
  pop(): Value | undefined {
    return this.#decode(this.#open('pop').pop()) as Value | undefined;
  }

  /** What `pop()` would give. */
  peek(): Value | undefined {
    return this.#decode(this.#open('peek').lookup(NO_KEY)) as Value | undefined;
  }

  /**
   * Drains the records of a ring buffer or perf event array, decoded as a C type or else as bytes.
   *
   * @example
   * expect(maps.events.read('struct verdict')).toEqual([{ rule: 7 }]);
   */
  read(): Uint8Array[];
  read(typeName: string): Value[];
  read(typeName?: string): Value[] {
    const map = this.#open('read');
    const { plan, maps } = this.#home.state;
    const named = (name: string): CType =>
      withErrorContext(`Cannot read map ${this.name}`, () => typeNamedIn(plan.source, name));
    return maps.events(map).read(typeName === undefined ? undefined : named(typeName));
  }

  /**
   * Creates an empty map of the kind that this map of maps holds. It is closed with the collection.
   *
   * @example
   * const pool = maps.pools.createInner();
   * maps.pools.set(1, pool);
   */
  createInner(options: { maxEntries?: number } = {}): BpfMap {
    const map = this.#open('createInner');
    checkOptions('createInner()', options, { maxEntries: wholeNumber(1, 2 ** 32 - 1) });
    const inner = this.#definition.inner!;
    return this.#wrap(this.#home.state.maps.createInner(map, inner, options.maxEntries ?? inner.maxEntries));
  }

  #open(operation?: Operation): MapAccess {
    const { state } = this.#home;
    state.checkUsable(`map ${this.name}`);
    if (operation && !this.#kind.operations.includes(operation)) throw lacks(this, this.#kind, operation);
    return this.#inner ?? state.map(this.name);
  }

  #wrap(map: MapAccess): BpfMap {
    const name = this.#home.state.maps.nameOf(map.info.id);
    if (name !== undefined) return this.#home.declared(name);
    return getOrCreate(innerMaps, map, () => new BpfMap(this.#home, map.name, this.#definition.inner!, map));
  }

  readonly #keys = lazy(() => keyCodec(this.#definition));

  readonly #values = lazy((): Codec<MapValue> => {
    const { state, programs } = this.#home;
    const map = this.#open();
    const program = (id: number): Program | number => {
      const name = state.programNames().get(id);
      return name === undefined ? id : programs[name]!;
    };
    const innerFd = (value: unknown): number => {
      if (value instanceof BpfMap && value.#home.state === state) return value.#open().info.fd;
      const given = value instanceof BpfMap ? `${value.name} of another collection` : formatValue(value);
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `Map ${this.name} takes a map, such as one from its createInner(), not ${given}.`,
      );
    };
    return valueCodec(
      map,
      this.#definition,
      { fdOf: (value) => Program.fdFor(value, state, this.name), byId: program },
      { fdOf: innerFd, byId: (id) => this.#wrap(state.maps.innerById(map, id)) },
    );
  });

  #key(map: MapAccess, key: unknown): Uint8Array {
    const bytes = new Uint8Array(map.info.keySize);
    this.#keys().write(bytes, 0, key, `${this.name}'s key`);
    return bytes;
  }

  #value(map: MapAccess, value: unknown): Uint8Array {
    const bytes = new Uint8Array(map.valueSize);
    this.#values().write(bytes, 0, value, `${this.name}'s value`);
    return bytes;
  }

  #decode(bytes: Uint8Array | undefined): MapValue | undefined {
    return bytes && this.#values().read(viewOf(bytes), 0);
  }
}
