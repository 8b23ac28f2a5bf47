/** What C values read as, and what may be written for them. */
import type { MadeUp } from '../values/made-up.js';
import type { Matcher } from '../values/value.js';

declare const also: unique symbol;

/**
 * Reads as `T`, and accepts `Extra` too. An enum is `Also<number, 'RED' | 'GREEN'>`. Any `T` can be assigned to it.
 */
export type Also<T, Extra> = T & { readonly [also]?: Extra };

/**
 * A value whose C type is unknown to TypeScript. It passes for a number, a struct or an array, whichever you use it as.
 * Run `ebpftest types` to get the real type.
 */
export type Untyped = number & UntypedFields & Untyped[];

export interface UntypedFields {
  [field: string]: Untyped;
}

/** A `Uint8Array`, without the members that would crowd out a struct's fields in completion. */
interface Bytes {
  readonly [Symbol.toStringTag]: 'Uint8Array';
}

type Ipv4Address = `${number}.${number}.${number}.${number}`;
type MacOrIpv6Address = `${string}:${string}`;
type Address = Ipv4Address | MacOrIpv6Address;

type Extras<T> = typeof also extends keyof T ? Exclude<T[typeof also], undefined> : never;

/** An object that omits a field named `constructor` or `toString` still inherits one. */
type Inherited<Name> = Name extends keyof typeof Object.prototype ? (typeof Object.prototype)[Name] : never;

type Forms<T, Anywhere> = T extends boolean
  ? boolean | 0 | 1
  : T extends number | bigint
    ? number | bigint | Address | (T extends bigint ? MadeUp : never)
    : T extends string
      ? string
      : T extends Uint8Array
        ? readonly (number | Anywhere)[] | Address
        : T extends readonly (infer Element)[]
          ? | readonly (Input<Element, Anywhere> | undefined)[]
            | (ArrayBufferView & ArrayLike<Element>)
            | MacOrIpv6Address
          : T extends object
            ? | { readonly [K in keyof T as Exclude<K, symbol>]?: Input<T[K], Anywhere> | Inherited<K> }
              | MacOrIpv6Address
            : T;

/**
 * What may be written where `T` is read: a number or a bigint for any integer, an address as a string, an enumerator's
 * name, a struct with only some fields, or the value's bytes. Sizes and ranges are checked when the test runs.
 *
 * @example
 * const cases: Input<Quota>[] = [{}, { cost: 42n }];
 */
export type Input<T, Anywhere = never> = T extends UntypedFields & number
  ? unknown
  : T extends undefined
    ? undefined
    : Forms<T, Anywhere> | Extras<T> | Bytes | Anywhere;

/** What `T` may be compared with: an `Input`, in which `ANY` or an asymmetric matcher may stand anywhere. */
export type Pattern<T> = Input<T, Matcher>;

/** A pointer to a struct, union or array, which stands for what it points to. As in C, it may be `null`. */
export type Pointer<T> = Also<T, null | bigint | MadeUp>;

/** A pointer to a scalar. The bare value is accepted too. As in C, it may be `null`. */
export type Box<T> = Also<{ value: T }, Input<T> | null | MadeUp>;

/** A pointer to no known type, which reads as its address. */
export type Opaque = Also<bigint, null | string | MadeUp | { readonly name: string }>;
