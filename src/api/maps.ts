/** The kinds of map, each with the methods that it has. */
import type { Program, SomeProgram } from './program.js';
import type { Input, Untyped } from './values.js';

/** What every map has. */
export interface BpfMap {
  readonly name: string;
  /** Such as `hash` or `percpu_array`. */
  readonly type: string;
  /** The map's descriptor, for code of your own. It is closed with the collection. */
  readonly fd: number;
}

/**
 * A hash, an array or another map with keys.
 *
 * @example
 * maps.flows.set({ address: '10.0.0.1', port: 80 }, { packets: 1 });
 */
export interface KeyedMap<
  Key = Untyped,
  Value = Untyped,
  Written = Input<Value>,
  Given = Input<Key>,
  Raw = Uint8Array,
> extends BpfMap {
  /** A copy of the value, or `undefined` if the key is not there. */
  get(key: Given): Value | undefined;
  /** A copy of the value's bytes, or `undefined` if the key is not there. A per-CPU map gives those of each CPU. */
  bytes(key: Given): Raw | undefined;
  has(key: Given): boolean;
  /** Omitted fields and elements become zero. */
  set(key: Given, value: Written): void;
  /** Sets many entries in one system call. If any key or value is bad, nothing is written. */
  setMany(entries: Iterable<readonly [key: Given, value: Written]>): void;
  /** Tells whether the key was there. An array's entries cannot be deleted. */
  delete(key: Given): boolean;
  keys(): Key[];
  entries(): [key: Key, value: Value][];
  /** Deletes every entry. Those of an array become zero. */
  clear(): void;
}

/** `get` gives one value for each CPU, and `set` writes one value to them all. */
export interface PerCpuMap<Key = Untyped, Value = Untyped> extends KeyedMap<
  Key,
  Value[],
  Input<Value>,
  Input<Key>,
  Uint8Array[]
> {
  /**
   * Writes the value for every CPU, or with `cpu` for that one alone. Where the key is new, the others are then zero.
   *
   * @example
   * maps.tokens.set(0, 10, { cpu: collection.cpu });
   */
  set(key: Input<Key>, value: Input<Value>, options?: { cpu?: number }): void;
  /** The values of all CPUs, added up field by field. */
  sum(key: Input<Key>): Value | undefined;
}

/**
 * The targets of tail calls.
 *
 * @example
 * maps.stages.set(1, programs.deliver);
 */
export type ProgramArray = KeyedMap<number, Program, SomeProgram>;

/**
 * An LPM trie. `get` and `has` find the longest prefix that matches.
 *
 * @example
 * maps.blocked.set('10.0.0.0/8', 7);
 */
export type Trie<Key = Untyped, Value = Untyped> = KeyedMap<Key, Value, Input<Value>, Input<Key> | string>;

/**
 * An array or hash of maps.
 *
 * @example
 * const pool = maps.pools.createInner();
 * maps.pools.set(1, pool);
 */
export interface MapOfMaps<Key = Untyped, Inner = UntypedMap> extends KeyedMap<Key, Inner, BpfMap> {
  /** An empty map of the kind that this one holds. It is closed with the collection. */
  createInner(options?: { maxEntries?: number }): Inner;
}

/** A queue or a stack. */
export interface Queue<Value = Untyped> extends BpfMap {
  push(value: Input<Value>): void;
  /** Takes the oldest value of a queue or the newest of a stack. Gives `undefined` if there is none. */
  pop(): Value | undefined;
  /** What `pop()` would give. */
  peek(): Value | undefined;
  clear(): void;
}

export interface BloomFilter<Value = Untyped> extends BpfMap {
  push(value: Input<Value>): void;
  /** It may say yes to a value that was never pushed. */
  has(value: Input<Value>): boolean;
}

/** What `read()` takes after the name of a type. */
export type ReadOptions = {
  /** Takes records that are only the start of the type. The rest of it reads as zero. */
  partial?: boolean;
};

/**
 * A ring buffer or a perf event array.
 *
 * @example
 * expect(maps.events.read('struct verdict')).toEqual([{ rule: 7 }]);
 */
export interface EventMap<Records = object> extends BpfMap {
  /** Drains the records written so far, as bytes. */
  read(): Uint8Array[];
  /** Drains them as one of the project's own structs or unions. */
  read<Name extends keyof Records & string>(
    typeName: Name | `${'struct' | 'union'} ${Name}`,
    options?: ReadOptions,
  ): Records[Name][];
  /** Drains them as this C type. From C source, it may be any type that the file defines or includes. */
  read<Record = Untyped>(typeName: string, options?: ReadOptions): Record[];
  /** Drops the records written so far. */
  clear(): void;
}

/** A map whose declaration is unknown to TypeScript. It has the methods of every kind. */
export interface UntypedMap
  extends
    Omit<KeyedMap, 'set'>,
    Pick<PerCpuMap, 'set' | 'sum'>,
    Pick<Queue, 'push' | 'pop' | 'peek'>,
    Pick<EventMap, 'read'> {
  createInner(options?: { maxEntries?: number }): UntypedMap;
}
