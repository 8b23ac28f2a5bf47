/** A value together with the name of its C type. */
import { EbpftestError } from '../support/errors.js';
import { formatValue } from './format.js';

/** What `as()` gives. */
export class Typed<T = unknown> {
  readonly type: string;
  /** The call updates this in place. */
  readonly value: T;

  /** @internal */
  constructor(type: string, value: T) {
    this.type = type;
    this.value = value;
  }

  /** By this it is not taken for an object of fields. */
  get [Symbol.toStringTag](): 'Typed' {
    return 'Typed';
  }
}

/**
 * Names what a pointer argument of a called function points to, where neither its C type nor the function's callers
 * tell. `type` is a struct's tag, a typedef or an integer type.
 *
 * @example
 * const trip = { hops: 1 };
 * functions.visit(as('trip', trip));
 * expect(trip.hops).toBe(2);
 */
export function as<T>(type: string, value: T): Typed<T> {
  if (typeof type !== 'string') {
    throw new EbpftestError('ERR_ARGUMENT', `as() takes a type's name, such as 'trip', not ${formatValue(type)}.`);
  }
  return new Typed(type, value);
}
