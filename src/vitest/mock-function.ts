/** A mock as a vitest mock function. vitest keeps the calls; the behaviours are ours, as they must be known before a run. */
import { vi } from 'vitest';
import type { Mock as VitestMock } from 'vitest';
import { Behaviours } from '../mock/behaviours.js';
import type { Expectation } from '../mock/expectation.js';
import type { Implementation } from '../mock/implementation.js';
import type { Mock } from '../mock/mock.js';
import type { TrackedCollection } from '../runtime/test-framework.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { formatValue } from '../values/format.js';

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

export function resetMocksOf(state: TrackedCollection): void {
  for (const fn of functionsOf.get(state) ?? []) fn.mockReset();
}

/** vitest holds on to every mock function for good, so one lets go of its collection when that is closed. */
interface Link {
  mock: Mock | undefined;
  forgetAnswerTable: (() => void) | undefined;
  produce: (() => unknown) | undefined;
  /** Why there is no mock any more. */
  unusableReason: string | undefined;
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
  const { mockClear, mockReset } = fn;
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
      const restore = (): MockFunction => (link.mock?.swapBehaviours(old), link.forgetAnswerTable?.(), fn);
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
      link.mock?.restartCount();
      link.forgetAnswerTable?.();
      return mockClear.call(fn);
    },
    // Expectations stay: a reset between a run and its check must not make the check pass.
    mockReset(): MockFunction {
      link.mock?.swapBehaviours();
      return mockReset.call(fn).mockName(name);
    },
  });
}

export function mockFunction(mock: Mock, state: TrackedCollection): MockFunction {
  const link: Link = {
    mock,
    forgetAnswerTable: () => state.controller!.forgetAnswerTable(),
    produce: undefined,
    unusableReason: undefined,
  };
  const fn = create(mock.name, link);
  mock.recorder = {
    record(args, produce) {
      link.produce = produce;
      try {
        fn(...args);
      } finally {
        link.produce = undefined;
      }
    },
    amendLast() {
      const outcomes = [fn.mock.results.at(-1)!, fn.mock.settledResults.at(-1)!];
      return (value) => outcomes.forEach((outcome) => (outcome.value = value));
    },
  };
  state.onClose(() =>
    Object.assign(link, { mock: undefined, forgetAnswerTable: undefined, unusableReason: state.unusableReason }),
  );
  getOrCreate(functionsOf, state, () => []).push(fn);
  return fn;
}
