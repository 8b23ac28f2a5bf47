/** Global and static variables of a loaded collection. */
import type { Input, Untyped } from './values.js';

/** A `const` variable. To give it a value, use `load({ variables })`. */
export interface Constant<T = Untyped> {
  readonly name: string;
  /** A copy of its value. */
  get(): T;
  /** A copy of its bytes. */
  bytes(): Uint8Array;
}

/**
 * A global or static variable of a loaded collection.
 *
 * @example
 * variables.input.set({ from: 2, to: 5 });
 * expect(variables.output).toHold({ length: 3 });
 */
export interface Variable<T = Untyped> extends Constant<T> {
  /** Omitted fields and elements become zero. A value that does not fit is an error, and nothing is written. */
  set(value: Input<T>): void;
}
