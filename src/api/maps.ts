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
 * A hash, an array, a trie or another map with keys.
 *
 * @example
 * maps.blocked.set({ length: 8, address: '10.0.0.0' }, 7);
 */
export interface KeyedMap<Key = Untyped, Value = Untyped, Written = Input<Value>> extends BpfMap {
  /** A copy of the value, or `undefined` if the key is not there. */
  get(key: Input<Key>): Value | undefined;
  has(key: Input<Key>): boolean;
  /** Omitted fields and elements become zero. */
  set(key: Input<Key>, value: Written): void;
  /** Tells whether the key was there. An array's entries cannot be deleted. */
  delete(key: Input<Key>): boolean;
  keys(): Key[];
  entries(): [key: Key, value: Value][];
  /** Deletes every entry. Those of an array become zero. */
  clear(): void;
}

/** `get` gives one value for each CPU, and `set` writes one value to them all. */
export interface PerCpuMap<Key = Untyped, Value = Untyped> extends KeyedMap<Key, Value[], Input<Value>> {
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

/** A map whose declaration is unknown to TypeScript. It has the methods of every kind. */
export interface UntypedMap extends KeyedMap, Pick<PerCpuMap, 'sum'> {}
