/** A mock as a vitest mock function. vitest keeps the calls; the behaviours are ours, as they must be known before a run. */
import { vi } from 'vitest';
import type { MockResult, Mock as VitestMock } from 'vitest';
import { Behaviours } from '../mock/behaviours.js';
import type { Expectation } from '../mock/expectation.js';
import type { Implementation } from '../mock/implementation.js';
import type { LogRecord } from '../mock/log.js';
import type { Mock } from '../mock/mock.js';
import type { TrackedCollection } from '../runtime/test-framework.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { formatValue } from '../values/format.js';
import { aroundTestPreparation } from './internals.js';
import { closeLists, lostCallsError, reopenLists } from './lost-calls.js';

/** A vitest mock function that BPF code calls. */
export interface MockFunction extends VitestMock<(...args: unknown[]) => unknown> {
  /**
   * Expects one call with these arguments. `ANY` matches anything, and omitted fields are zero.
   *
   * @example
   * mocks.charge.expect(ANY, { cost: 42 }).returns(-1);
   */
  expect(...args: unknown[]): Expectation;
  /**
   * The result of the nth call alone, counted from 1 as in `toHaveBeenNthCalledWith`.
   *
   * @example
   * mocks.bpf_map_update_elem.mockNthReturnValue(3, -12);
   */
  mockNthReturnValue(n: number, value: unknown): this;
}

const functionsOf = new WeakMap<TrackedCollection, MockFunction[]>();

export function resetMocksOf(collection: TrackedCollection): void {
  for (const fn of functionsOf.get(collection) ?? []) fn.mockReset();
}

/** A test's own collections. vitest clears all mocks as any test starts, which would wipe a concurrent test's calls. */
const exempt = new WeakSet<TrackedCollection>();
let preparingTest = false;

export function exemptFromAutomaticReset(collection: TrackedCollection): void {
  exempt.add(collection);
}

/** vitest 4 holds on to every mock function for good, so one lets go of its collection when that is closed. */
interface Link {
  mock: Mock | undefined;
  collection: TrackedCollection | undefined;
  /** The mock's variants as it was closed. */
  lastVariants: Mock['variants'];
  /** The record of each call, by vitest's array of its arguments. */
  readonly records: WeakMap<unknown[], () => LogRecord>;
  produce: (() => unknown) | undefined;
  /** A search has dropped calls since the mock was last cleared. vitest gets none meanwhile. */
  hasLostCalls: boolean;
  /** Why there is no mock any more. */
  unusableReason: string | undefined;
}

const links = new WeakMap<object, Link>();

export const isOurMock = (value: unknown): boolean => links.has(value as object);

export interface RecordedCall {
  record(): LogRecord;
  readonly outcome: MockResult<unknown>;
}

export interface CallHistory {
  readonly name: string;
  readonly variants: Mock['variants'];
  /** Those since the mock was last cleared. */
  readonly calls: readonly RecordedCall[];
}

/** `mock` is one of ours. Its collection may be closed. */
export function callHistoryOf(mock: object): CallHistory {
  const fn = mock as MockFunction;
  const { mock: open, lastVariants, records } = links.get(fn)!;
  const calls = fn.mock.calls.flatMap((args, index) => {
    // A call from JavaScript has thrown, and has no record.
    const record = records.get(args);
    return record ? [{ record, outcome: fn.mock.results[index]! }] : [];
  });
  return { name: fn.getMockName(), variants: open?.variants ?? lastVariants, calls };
}

/** Fits `vi.when`, and the options `clearMocks` and `mockReset`, to our mocks. */
export function guardMockFunctions(): void {
  aroundTestPreparation((prepare) => {
    preparingTest = true;
    try {
      return prepare();
    } finally {
      preparingTest = false;
    }
  });
  const tools = vi as { when?: (mock: unknown, ...rest: unknown[]) => unknown };
  const { when } = tools;
  if (!when) return;
  tools.when = (mock, ...rest) => {
    if (!isOurMock(mock)) return when(mock, ...rest);
    const name = (mock as MockFunction).getMockName();
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      `Cannot use vi.when() on mocks.${name}: it does not compare by the C type, and would answer 0 to a call that it does not match. ` +
        `Use mocks.${name}.expect(...).returns(...), or mockImplementation().`,
    );
  };
}

function create(name: string, link: Link): MockFunction {
  const fn = vi.fn(() => {
    if (!link.produce)
      throw new EbpftestError(
        'ERR_STATE',
        `mocks.${name} is for the BPF program to call. To call the C function, use the option call.`,
      );
    return link.produce();
  }) as unknown as MockFunction;
  const { mockClear } = fn;
  const forgetAnswerTable = (): void => link.collection?.controller!.forgetAnswerTable();
  const isExempt = (): boolean => preparingTest && link.collection !== undefined && exempt.has(link.collection);
  const open = (): Mock => {
    if (!link.mock) throw new EbpftestError('ERR_STATE', `Cannot use mocks.${name}${link.unusableReason}`);
    return link.mock;
  };
  const changing =
    <A extends unknown[]>(change: (mock: Mock, behaviours: Behaviours, ...args: A) => unknown) =>
    (...args: A): MockFunction => (change(open(), open().behaviours(), ...args), fn);

  return Object.assign(fn.mockName(name), {
    expect: (...args: unknown[]) => open().expect(args),
    mockReturnValue: changing((mock, all, value: unknown) => (all.always = mock.returning(value))),
    mockReturnValueOnce: changing((mock, all, value: unknown) => all.once.push(mock.returning(value))),
    mockImplementation: changing((mock, all, given: Implementation) => (all.always = mock.asking(given))),
    mockImplementationOnce: changing((mock, all, given: Implementation) => all.once.push(mock.asking(given))),
    mockNthReturnValue: changing((mock, all, n: number, value: unknown) => {
      if (!Number.isSafeInteger(n) || n <= fn.mock.calls.length) {
        throw new EbpftestError(
          'ERR_ARGUMENT',
          `mockNthReturnValue() takes the number of a call to come, from ${fn.mock.calls.length + 1}, not ${formatValue(n)}.`,
        );
      }
      all.nth.set(n, mock.returning(value));
    }),
    getMockImplementation: () => link.mock?.implementation,
    withImplementation(implementation: Implementation, action: () => unknown): unknown {
      const old = open().swapBehaviours(new Behaviours());
      const restore = (): MockFunction => (link.mock?.swapBehaviours(old), forgetAnswerTable(), fn);
      let outcome: unknown;
      try {
        fn.mockImplementation(implementation as never);
        outcome = action();
      } finally {
        if (!(outcome instanceof Promise)) restore();
      }
      return outcome instanceof Promise ? outcome.finally(restore).then(() => fn) : fn;
    },
    mockClear(): MockFunction {
      if (isExempt()) return fn;
      if (link.hasLostCalls) reopenLists(fn);
      link.hasLostCalls = false;
      link.mock?.restartCount();
      forgetAnswerTable();
      return mockClear.call(fn);
    },
    // Expectations stay: a reset between a run and its check must not make the check pass.
    mockReset(): MockFunction {
      if (isExempt()) return fn;
      link.mock?.swapBehaviours();
      // Not vitest's own reset. It forgets the name, and naming a mock again makes vitest 5's resetAllMocks() loop.
      return fn.mockClear();
    },
  });
}

export function mockFunction(mock: Mock, collection: TrackedCollection): MockFunction {
  const link: Link = {
    mock,
    collection,
    lastVariants: [],
    records: new WeakMap(),
    produce: undefined,
    hasLostCalls: false,
    unusableReason: undefined,
  };
  const fn = create(mock.name, link);
  links.set(fn, link);
  mock.recorder = {
    record(args, produce, kept) {
      if (link.hasLostCalls) return void produce();
      link.produce = () => (link.records.set(fn.mock.calls.at(-1)!, kept), produce());
      try {
        fn(...args);
      } finally {
        link.produce = undefined;
      }
    },
    clear() {
      const hadCalls = link.hasLostCalls || fn.mock.calls.length > 0;
      if (hadCalls) fn.mockClear();
      return hadCalls;
    },
    markLost() {
      link.hasLostCalls = true;
      closeLists(fn, mock.name);
    },
    checkComplete() {
      if (link.hasLostCalls) throw lostCallsError(mock.name);
    },
    amendLast() {
      if (link.hasLostCalls) return () => {};
      const outcomes = [fn.mock.results.at(-1)!, fn.mock.settledResults.at(-1)!];
      return (value) => outcomes.forEach((outcome) => (outcome.value = value));
    },
  };
  collection.onClose(() =>
    Object.assign(link, {
      mock: undefined,
      collection: undefined,
      lastVariants: mock.variants,
      unusableReason: collection.unusableReason,
    }),
  );
  getOrCreate(functionsOf, collection, () => []).push(fn);
  return fn;
}
