/** The types of C functions that a test calls. */
import type { Typed } from '../values/typed.js';
import type { MadeUp } from '../values/made-up.js';
import type { BpfMap } from './maps.js';
import type { Input, Untyped } from './values.js';

/** What a C function takes for a pointer to `T`: one value or several, which the call updates in place. */
export type Reference<T> = Input<T> | readonly Input<T>[] | Uint8Array | null | bigint | BpfMap | MadeUp | Typed;

/** A C function whose prototype is unknown to TypeScript. */
export type UntypedFunction = (...args: unknown[]) => Untyped;
