import type { Variant } from '../rewrite/variant.js';
import { CallSite, EbpftestError } from '../support/errors.js';
import { formatValue } from '../values/format.js';
import { snapshotOf } from '../values/snapshot.js';
import { ANY, isMatcher, isRecord } from '../values/value.js';
import { Answer } from './answer.js';

/** What an expectation needs of its mock. */
export interface Expected {
  readonly name: string;
  readonly variants: readonly Variant[];
  /** Called before each change. */
  change(): void;
}

/** The harness's side of an expectation. */
export class Demand {
  readonly mock: Expected;
  readonly args: readonly unknown[];
  readonly site = new CallSite();
  least = 1;
  most = 1;
  calls = 0;
  /** Its result, if it has one of its own. */
  returns: { value: unknown } | undefined;
  sets: Readonly<Record<string, unknown>> = {};
  /** Made of those two. */
  answer: Answer | undefined;
  /** From `inOrder`: those that must be met first, and those that must wait for it. */
  readonly earlier: Demand[] = [];
  readonly later: Demand[] = [];

  constructor(mock: Expected, args: readonly unknown[]) {
    this.mock = mock;
    this.args = snapshotOf(args);
  }

  /** Higher for one that fewer calls would match. */
  get precision(): number {
    return this.args.reduce<number>((sum, arg) => sum + (arg === ANY ? 0 : isMatcher(arg) ? 1 : 2), 0);
  }

  toString(): string {
    return `${this.mock.name}(${this.args.map((arg) => formatValue(arg)).join(', ')})`;
  }
}

const demands = new WeakMap<object, Demand>();

/** A call that a test expects. Each method gives the expectation back. */
export class Expectation {
  readonly #demand: Demand;

  /** @internal */
  constructor(demand: Demand) {
    this.#demand = demand;
    demands.set(this, demand);
  }

  /** The result of the call. For a pointer to a struct, give the struct's value, or `null`. */
  returns(value: unknown): this {
    return this.#answer({ value: snapshotOf(value) }, this.#demand.sets);
  }

  /**
   * Writes the given fields, and no others, through pointer parameters.
   *
   * @example
   * mocks.find_route.expect(7, ANY).sets({ route: { ifindex: 4 } });
   */
  sets(values: Readonly<Record<string, unknown>>): this {
    if (!isRecord(values))
      throw new EbpftestError(`sets() takes an object by parameter name, not ${formatValue(values)}.`);
    return this.#answer(this.#demand.returns, { ...this.#demand.sets, ...snapshotOf(values) });
  }

  /** Exactly so many calls. `times(0)` forbids the call. */
  times(count: number): this {
    return this.#count('times', count, count);
  }

  atLeast(count: number): this {
    return this.#count('atLeast', count, Infinity);
  }

  #answer(returns: Demand['returns'], sets: Demand['sets']): this {
    const { mock } = this.#demand;
    mock.change();
    Object.assign(this.#demand, { answer: Answer.of(returns?.value, sets).checked(mock.variants), returns, sets });
    return this;
  }

  #count(method: string, least: number, most: number): this {
    const demand = this.#demand;
    if (!Number.isSafeInteger(least) || least < 0)
      throw new EbpftestError(`${method}() takes a whole number from 0, not ${formatValue(least)}.`);
    if (demand.calls > 0)
      throw new EbpftestError(`${method}() comes too late: ${demand} has been called. Give the count before the run.`);
    demand.mock.change();
    Object.assign(demand, { least, most });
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
    const demand = demands.get(expectation);
    if (!demand) throw new EbpftestError(`inOrder() takes what expect() gives, not ${formatValue(expectation)}.`);
    if (demand.calls > 0)
      throw new EbpftestError(`inOrder() comes too late: ${demand} has been called. Give the order before the run.`);
    return demand;
  });
  chain.slice(1).forEach((demand, index) => {
    demand.earlier.push(chain[index]!);
    chain[index]!.later.push(demand);
  });
}
