/** A map of a loaded collection. Its public forms, one for each kind of map, are declared in src/api/maps.ts. */
import type * as api from '../api/maps.js';
import { Errno } from '../kernel/errno.js';
import { NO_KEY } from '../kernel/map-access.js';
import type { Entries, MapAccess } from '../kernel/map-access.js';
import { mapTypeName } from '../kernel/map-types.js';
import { isText } from '../object/ctype.js';
import type { CType } from '../object/ctype.js';
import type { MapDefinition } from '../object/declarations.js';
import { viewOf } from '../support/bytes.js';
import { EbpftestError, withErrorContext } from '../support/errors.js';
import { getOrCreate, lazy } from '../support/memo.js';
import { formatValue } from '../values/format.js';
import { add } from '../values/sum.js';
import { rememberTextBytes } from '../values/text-bytes.js';
import type { Value } from '../values/value.js';
import { Rules, checkOptions, wholeNumber } from './common/options.js';
import { clearEntries, encodeEntries } from './maps/batch.js';
import { keyCodec, valueCodec } from './maps/codecs.js';
import type { Codec } from './maps/codecs.js';
import { lacks, noMadeUpOwners, reasonFor } from './maps/errors.js';
import { mapKindOf } from './maps/kinds.js';
import type { MapKind, Operation } from './maps/kinds.js';
import { SHARE } from './maps/sharing.js';
import type { SharedMap } from './maps/sharing.js';
import { TextReads } from './maps/text-reads.js';
import { Program } from './program.js';
import { typeNamedIn } from './source/type-lookup.js';
import type { CollectionState } from './state/collection-state.js';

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

/** The methods of every kind of map. Each throws on a map of a kind that lacks it. */
type EveryKind = Omit<api.KeyedMap<Value, MapValue, unknown, unknown>, 'bytes'> &
  api.Queue<Value> &
  Record<keyof api.UntypedMap, unknown>;

export class BpfMap implements EveryKind {
  readonly name: string;
  readonly type: string;
  readonly #home: MapHome;
  readonly #definition: MapDefinition;
  readonly #kind: MapKind;
  readonly #inner: MapAccess | undefined;
  readonly #textReads = new TextReads();

  /** @internal `inner` is the open map, where the object does not declare it. */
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

  get fd(): number {
    return this.#open().handOut();
  }

  get(key: unknown): MapValue | undefined {
    const map = this.#open('get');
    const keyBytes = this.#key(map, key);
    const bytes = map.lookup(keyBytes);
    if (bytes && this.#holdsText) this.#textReads.noteValue(keyBytes, bytes);
    return this.#decode(bytes);
  }

  bytes(key: unknown): Uint8Array | Uint8Array[] | undefined {
    const map = this.#open('bytes');
    const bytes = map.lookup(this.#key(map, key));
    if (!bytes || !this.#isPerCpu) return bytes;
    return Array.from({ length: map.copies }, (_, cpu) =>
      bytes.slice(cpu * map.stride, cpu * map.stride + map.info.valueSize),
    );
  }

  has(key: unknown): boolean {
    const map = this.#open('has');
    const keyless = this.#kind.keys === 'none';
    return (keyless ? map.lookup(NO_KEY, this.#value(map, key)) : map.lookup(this.#key(map, key))) !== undefined;
  }

  sum(key: unknown): Value | undefined {
    this.#open('sum');
    return (this.get(key) as Value[] | undefined)?.reduce((sum, value) =>
      add(sum, value, `${this.name}[${formatValue(key)}]`),
    );
  }

  set(key: unknown, value: unknown, options?: { cpu?: number }): void {
    const map = this.#open('set');
    const keyBytes = this.#key(map, key);
    let bytes = this.#value(map, this.#textReads.takeValue(keyBytes, value));
    if (options !== undefined) bytes = this.#onlyOnCpu(map, keyBytes, bytes, options);
    const errno = this.#write(map, { keys: keyBytes, count: 1 }, () => map.update(keyBytes, bytes));
    if (errno !== 0)
      throw new EbpftestError('ERR_MAP', `Cannot set ${this.name}[${formatValue(key)}]: ${reasonFor(map, errno)}.`);
  }

  setMany(entries: Iterable<readonly [key: unknown, value: unknown]>): void {
    const map = this.#open('setMany');
    const { pairs, encoded } = encodeEntries(map, entries, this.#keys(), this.#values());
    const { errno, count } = this.#write(map, encoded, () => map.updateMany(encoded));
    if (errno === 0) return;
    throw new EbpftestError(
      'ERR_MAP',
      `Cannot set ${this.name}[${formatValue(pairs[count]![0])}]: ${reasonFor(map, errno)}. ` +
        `Of ${pairs.length} entries, the first ${count} were written.`,
    );
  }

  delete(key: unknown): boolean {
    const map = this.#open('delete');
    const bytes = this.#key(map, key);
    // Some kinds of slots report success for an empty one, and fail in their own ways past the end.
    if (this.#kind.keys === 'slot' && !map.lookup(bytes)) return false;
    const errno = this.#write(map, { keys: bytes, count: 1 }, () => map.delete(bytes));
    if (errno !== 0 && errno !== Errno.ENOENT) throw map.failure('delete from', errno);
    return errno === 0;
  }

  keys(): Value[] {
    const map = this.#open('keys');
    const { count, keys } = map.entries();
    const [{ read }, view] = [this.#keys(), viewOf(keys)];
    const all = Array.from({ length: count }, (_, index) => read(view, index * map.info.keySize));
    if (!isText(this.#definition.key)) return all;
    const { keySize } = map.info;
    const raw = all.map((_, i) => keys.slice(i * keySize, (i + 1) * keySize));
    this.#textReads.noteKeys(raw);
    return rememberTextBytes(all, new Map(Object.entries(raw)));
  }

  entries(): [key: Value, value: MapValue][] {
    const map = this.#open('entries');
    const { count, keys, values } = map.entries();
    const [readKey, keyView, keySize] = [this.#keys().read, viewOf(keys), map.info.keySize];
    const [readValue, valueView, valueSize] = [this.#values().read, viewOf(values), map.valueSize];
    const all = new Array<[Value, MapValue]>(count);
    for (let i = 0; i < count; i++) all[i] = [readKey(keyView, i * keySize), readValue(valueView, i * valueSize)];
    if (isText(this.#definition.key) || this.#holdsText) {
      const raw = all.map((_, i) => map.entryAt({ count, keys, values }, i));
      all.forEach((pair, i) => rememberTextBytes(pair, new Map(Object.entries(raw[i]!))));
      if (isText(this.#definition.key)) this.#textReads.noteKeys(raw.map(([key]) => key));
      if (this.#holdsText) for (const [key, value] of raw) this.#textReads.noteValue(key, value);
    }
    return all;
  }

  clear(): void {
    const map = this.#open('clear');
    if (this.#kind.events) return this.#home.state.maps.events(map).clear();
    if (this.#kind.keys === 'none') return void map.drain();
    const entries = map.entries();
    this.#write(map, entries, () => clearEntries(map, entries));
  }

  push(value: unknown): void {
    const map = this.#open('push');
    const errno = map.update(NO_KEY, this.#value(map, value));
    if (errno !== 0) throw new EbpftestError('ERR_MAP', `Cannot push to ${this.name}: ${reasonFor(map, errno)}.`);
  }

  pop(): Value | undefined {
    return this.#decode(this.#open('pop').pop()) as Value | undefined;
  }

  peek(): Value | undefined {
    return this.#decode(this.#open('peek').lookup(NO_KEY)) as Value | undefined;
  }

  read(): Uint8Array[];
  read(typeName: string, options?: api.ReadOptions): Value[];
  read(typeName?: string, options: api.ReadOptions = {}): Value[] {
    const map = this.#open('read');
    checkOptions('read()', options, { partial: Rules.boolean });
    const { plan, maps } = this.#home.state;
    const named = (name: string): CType =>
      withErrorContext(`Cannot read map ${this.name}`, () => typeNamedIn(plan.source, name));
    return maps.events(map).read(typeName === undefined ? undefined : named(typeName), options.partial ?? false);
  }

  createInner(options: { maxEntries?: number } = {}): BpfMap {
    const map = this.#open('createInner');
    checkOptions('createInner()', options, { maxEntries: wholeNumber(1, 2 ** 32 - 1) });
    const inner = this.#definition.inner!;
    return this.#wrap(this.#home.state.maps.createInner(map, inner, options.maxEntries ?? inner.maxEntries));
  }

  /** @internal */
  [SHARE](): SharedMap {
    return { access: this.#open(), rewrites: this.#home.state.plan.rewrites, cpu: this.#home.state.maps.cpu.number };
  }

  get #isPerCpu(): boolean {
    return this.#kind.operations.includes('sum');
  }

  get #holdsText(): boolean {
    return isText(this.#definition.value) && !this.#isPerCpu;
  }

  /** The values of all CPUs as they are now, with `bytes` in the slot of the one that the options name. */
  #onlyOnCpu(map: MapAccess, key: Uint8Array, bytes: Uint8Array, options: { cpu?: number }): Uint8Array {
    checkOptions('set()', options, { cpu: this.#isPerCpu ? wholeNumber(0, map.copies - 1) : Rules.anything });
    if (options.cpu === undefined) return bytes;
    if (!this.#isPerCpu)
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `Cannot set ${this.name} for one CPU: it is of the type ${this.type}, which all CPUs share.`,
      );
    const all = map.lookup(key) ?? new Uint8Array(map.valueSize);
    all.set(bytes.subarray(0, map.stride), options.cpu * map.stride);
    return all;
  }

  /** `action` writes or deletes these keys. */
  #write<T>(map: MapAccess, keys: Pick<Entries, 'keys' | 'count'>, action: () => T): T {
    const { journal, maps } = this.#home.state;
    journal.noteWrites(map, keys);
    return maps.cpu.during(action);
  }

  #open(operation?: Operation): MapAccess {
    const { state } = this.#home;
    state.checkUsable(`map ${this.name}`);
    if (operation && !this.#kind.operations.includes(operation)) throw lacks(this, this.#kind, operation);
    if (!operation || this.#kind.keys !== 'owner') return this.#inner ?? state.map(this.name);
    const storage = state.maps.madeUpStorageOf(this.name);
    if (!storage) throw noMadeUpOwners(this.name);
    return storage;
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
      {
        isOne: (value) => value instanceof Program,
        fdOf: (value) => Program.fdFor(value, state, this.name),
        byId: program,
      },
      {
        isOne: (value) => value instanceof BpfMap,
        fdOf: innerFd,
        byId: (id) => this.#wrap(state.maps.innerById(map, id)),
      },
    );
  });

  #key(map: MapAccess, key: unknown): Uint8Array {
    const bytes = new Uint8Array(map.info.keySize);
    this.#keys().write(bytes, 0, key, `${this.name}'s key`);
    this.#textReads.checkKey(map, key, bytes);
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
