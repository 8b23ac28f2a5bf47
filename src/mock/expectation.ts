/** Expected calls: what `mocks.name.expect()` gives the test, and the state behind it. */
import { CallSite, EbpftestError } from '../support/errors.js';
import { formatValue } from '../values/format.js';
import { snapshotOf } from '../values/snapshot.js';
import { ANY, isMatcher, isRecord } from '../values/value.js';
import type { Answer } from './answer.js';
import { snapshotOfAnswer } from './run-packet.js';

/** What an expectation needs of its mock. */
export interface Expected {
  readonly name: string;
  /** Throws if no call could take it. */
  answerOf(result: unknown, sets: Readonly<Record<string, unknown>>): Answer;
  /** Called before each change. */
  change(): void;
  /** The calls since the last `verify()` or `mockClear()` that have these arguments. */
  countPastCalls(args: readonly unknown[]): number;
  /** How many runs there have been that could call it. */
  readonly runs: number;
}

/** The state of an expectation. */
export class ExpectedCall {
  readonly mock: Expected;
  readonly args: readonly unknown[];
  readonly site = new CallSite();
  min = 1;
  max = 1;
  calls = 0;
  /** The test gave the count with `times()`. */
  counted = false;
  /** For `times(0)`: how many runs had been made when it was written, and how many of their calls it fits. */
  past: { runs: number; calls: number } | undefined;
  /** Its result, if it has one of its own. */
  returns: { value: unknown } | undefined;
  sets: Readonly<Record<string, unknown>> = {};
  /** Made of `returns` and `sets`. Missing if the test gave neither. */
  answer: Answer | undefined;
  /** From `inOrder`: those that must be met first, and those that must wait for it. */
  readonly earlier: ExpectedCall[] = [];
  readonly later: ExpectedCall[] = [];

  constructor(mock: Expected, args: readonly unknown[]) {
    this.mock = mock;
    this.args = snapshotOf(args);
  }

  /** Whether a call that fits it must not go to the real function or to a behaviour instead. */
  get isExact(): boolean {
    // With an answer it injects a fault into some calls, and says nothing of the others.
    return this.counted && !this.answer;
  }

  /** How many calls break a `times(0)` that no run has followed. */
  get forbiddenPastCalls(): number {
    return this.past?.runs === this.mock.runs ? this.past.calls : 0;
  }

  /** Higher for one that fewer calls would match. */
  get precision(): number {
    return this.args.reduce<number>((sum, arg) => sum + (arg === ANY ? 0 : isMatcher(arg) ? 1 : 2), 0);
  }

  toString(): string {
    return `${this.mock.name}(${this.args.map((arg) => formatValue(arg)).join(', ')})`;
  }
}

const expectedCalls = new WeakMap<object, ExpectedCall>();

/** A call that a test expects. Each method gives the expectation back. */
export class Expectation {
  readonly #expected: ExpectedCall;

  /** @internal */
  constructor(expected: ExpectedCall) {
    this.#expected = expected;
    expectedCalls.set(this, expected);
  }

  /** The result of the call. For a pointer to a struct, give the struct's value, or `null`. */
  returns(value: unknown): this {
    return this.#answer({ value: snapshotOfAnswer(value) }, this.#expected.sets);
  }

  /**
   * Writes the given fields, and no others, through pointer parameters.
   *
   * @example
   * mocks.find_route.expect(7, ANY).sets({ route: { ifindex: 4 } });
   */
  sets(values: Readonly<Record<string, unknown>>): this {
    if (!isRecord(values))
      throw new EbpftestError('ERR_ARGUMENT', `sets() takes an object by parameter name, not ${formatValue(values)}.`);
    return this.#answer(this.#expected.returns, { ...this.#expected.sets, ...snapshotOfAnswer(values) });
  }

  /** Exactly so many calls. `times(0)` forbids the call. */
  times(count: number): this {
    return this.#count('times', count, count);
  }

  atLeast(count: number): this {
    return this.#count('atLeast', count, Infinity);
  }

  #answer(returns: ExpectedCall['returns'], sets: ExpectedCall['sets']): this {
    const { mock } = this.#expected;
    mock.change();
    Object.assign(this.#expected, { answer: mock.answerOf(returns?.value, sets), returns, sets });
    return this;
  }

  #count(method: string, min: number, max: number): this {
    const expected = this.#expected;
    if (!Number.isSafeInteger(min) || min < 0)
      throw new EbpftestError('ERR_ARGUMENT', `${method}() takes a whole number from 0, not ${formatValue(min)}.`);
    if (expected.calls > 0)
      throw new EbpftestError(
        'ERR_STATE',
        `${method}() comes too late: ${expected} has been called. Give the count before the run.`,
      );
    expected.mock.change();
    const { mock, args } = expected;
    const past = max === 0 ? { runs: mock.runs, calls: mock.countPastCalls(args) } : undefined;
    Object.assign(expected, { min, max, past, counted: min === max });
    return this;
  }
}

/**
 * Each of these expectations must be met before the next is called, whichever functions they belong to.
 *
 * @example
 * inOrder(mocks.lock.expect(ANY), mocks.unlock.expect(ANY));
 */
export function inOrder(...expectations: readonly object[]): void {
  const chain = expectations.map((expectation) => {
    const expected = expectedCalls.get(expectation);
    if (!expected)
      throw new EbpftestError('ERR_ARGUMENT', `inOrder() takes what expect() gives, not ${formatValue(expectation)}.`);
    if (expected.calls > 0)
      throw new EbpftestError(
        'ERR_STATE',
        `inOrder() comes too late: ${expected} has been called. Give the order before the run.`,
      );
    return expected;
  });
  chain.slice(1).forEach((expected, index) => {
    expected.earlier.push(chain[index]!);
    chain[index]!.later.push(expected);
  });
}
