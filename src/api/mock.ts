/** The public types of mocks and their expectations. */
import type { Mock } from 'vitest';
import type { Input, Pattern, Untyped, UntypedFields } from './values.js';

/** A call that a test expects. Each method gives the expectation back. */
export interface Expectation<Result = Untyped, Outputs = UntypedFields> {
  /** The result of the call, which is otherwise 0. For a pointer to a struct, give the struct's value, or `null`. */
  returns(value: Input<Result>): this;
  /**
   * Writes the given fields, and no others, through pointer parameters. A pointer among them takes what it is to point
   * to: a value, a map, `{}` for the context, or a `subarray()` of the run's packet.
   *
   * @example
   * mocks.find_route.expect(7, ANY).sets({ route: { ifindex: 4 } });
   */
  sets(values: { readonly [Name in keyof Outputs]?: Input<Outputs[Name]> }): this;
  /**
   * Exactly so many calls. With `returns()` or `sets()`, later calls may still go to a spy's real function or to a
   * behaviour. `times(0)` forbids the call, and if no run follows, is held against the calls already made.
   */
  times(count: number): this;
  /** So many calls, or more. */
  atLeast(count: number): this;
}

/** Returning nothing stands for returning zero. */
type Implementation<Arguments extends unknown[], Result> = (...args: Arguments) => Input<Result> | void;

interface Behaviours<Arguments extends unknown[], Result, Outputs> {
  /**
   * Expects one call with these arguments. `ANY` matches anything, and omitted fields are zero.
   *
   * @example
   * mocks.charge.expect(ANY, { cost: 42 }).returns(-1);
   */
  expect(...args: { [I in keyof Arguments]: Pattern<Arguments[I]> }): Expectation<Result, Outputs>;
  /** Allows any call, and gives it this result. */
  mockReturnValue(value: Input<Result>): this;
  /** The result of the next call that has none yet. */
  mockReturnValueOnce(value: Input<Result>): this;
  /**
   * The result of the nth call alone, counted from 1 as in `toHaveBeenNthCalledWith`.
   *
   * @example
   * mocks.bpf_map_update_elem.mockNthReturnValue(3, -12);
   */
  mockNthReturnValue(n: number, value: Input<Result>): this;
  /**
   * Asks `fn` about each call, once and in order. The program gets its result, and its changes to pointer arguments.
   *
   * @example
   * mocks.score.mockImplementation((round) => 10 ** round);
   */
  mockImplementation(fn: Implementation<Arguments, Result>): this;
  /** Asks `fn` about the next call that has no answer yet. */
  mockImplementationOnce(fn: Implementation<Arguments, Result>): this;
}

/**
 * A vitest mock function that BPF code calls. `Signature` has the arguments as they are recorded, and `Outputs` the
 * parameters that it can write through.
 */
export type MockFunction<
  Signature extends (...args: never[]) => unknown,
  Outputs = Record<string, never>,
> = Signature extends (...args: infer Arguments) => infer Result
  ? Behaviours<Arguments, Result, Outputs> & Mock<(...args: Arguments) => Result>
  : never;

/** An argument of unknown type: a number, or a struct of numbers to read and assign. */
type UntypedArgument = number & { data: Uint8Array; cb: number[] } & { [field: string]: number };

interface UntypedBehaviours extends Behaviours<UntypedArgument[], Untyped, UntypedFields> {
  expect(...args: unknown[]): Expectation;
  mockImplementation(fn: (...args: UntypedArgument[]) => unknown): this;
  mockImplementation(fn: (...args: never[]) => unknown): this;
  mockImplementationOnce(fn: (...args: UntypedArgument[]) => unknown): this;
  mockImplementationOnce(fn: (...args: never[]) => unknown): this;
}

/** A mock whose prototype is unknown to TypeScript. An implementation may give its parameters types of its own. */
export type UntypedMock = UntypedBehaviours & Mock<(...args: Untyped[]) => Untyped>;
