/**
 * Makes vitest's matchers of calls and results compare by the C type on our mocks, as `mocks.name.expect()` does.
 * Otherwise 4 would never equal a 64-bit argument, and `.not.toHaveBeenCalledWith(4)` could not fail.
 */
import { chai, expect } from 'vitest';
import { callDifferences, checkExpectedArguments, checkExpectedResult, resultDifferences } from '../mock/matching.js';
import { EbpftestError } from '../support/errors.js';
import { formatDifferences } from '../values/compare.js';
import type { Difference } from '../values/compare.js';
import { formatValue } from '../values/format.js';
import { callHistoryOf, isOurMock } from './mock-function.js';
import type { CallHistory, RecordedCall } from './mock-function.js';

interface Rule {
  readonly of: 'arguments' | 'result';
  /** Which call must match. With `nth`, the matcher's first argument is the call's number. */
  readonly call: 'any' | 'only' | 'last' | 'nth';
}

/** With the short names of vitest 4. Its chai-style names, such as `calledWith`, call these. */
const RULES: Record<string, Rule> = {
  toHaveBeenCalledWith: { of: 'arguments', call: 'any' },
  toBeCalledWith: { of: 'arguments', call: 'any' },
  toHaveBeenCalledExactlyOnceWith: { of: 'arguments', call: 'only' },
  toHaveBeenLastCalledWith: { of: 'arguments', call: 'last' },
  toHaveBeenNthCalledWith: { of: 'arguments', call: 'nth' },
  toHaveReturnedWith: { of: 'result', call: 'any' },
  toReturnWith: { of: 'result', call: 'any' },
  toHaveLastReturnedWith: { of: 'result', call: 'last' },
  toHaveNthReturnedWith: { of: 'result', call: 'nth' },
  toHaveResolvedWith: { of: 'result', call: 'any' },
  toHaveLastResolvedWith: { of: 'result', call: 'last' },
  toHaveNthResolvedWith: { of: 'result', call: 'nth' },
};

const MAX_CALLS_SHOWN = 5;
const BY_C_TYPE = 'toMatchCallsByCType';

function differencesOf({ record, outcome }: RecordedCall, { of }: Rule, expected: unknown[]): Difference[] {
  if (of === 'arguments') return callDifferences(record(), expected);
  if (outcome.type !== 'return') return [{ path: 'result', expected: expected[0], actual: 'none, as the call failed' }];
  return resultDifferences(record().variant, outcome.value, expected[0]);
}

/** The numbers, from 1, of the calls that the rule looks at. */
function numbersFor(matcher: string, { call }: Rule, count: number, nth: unknown): number[] {
  if (call === 'any') return Array.from({ length: count }, (_, index) => index + 1);
  if (call === 'only') return count === 1 ? [1] : [];
  if (call === 'last') return count > 0 ? [count] : [];
  if (typeof nth === 'number' && Number.isInteger(nth) && nth > 0) return nth <= count ? [nth] : [];
  throw new EbpftestError('ERR_ARGUMENT', `${matcher}() takes a call's number first, from 1, not ${formatValue(nth)}.`);
}

function compare(history: CallHistory, matcher: string, given: unknown[]): { pass: boolean; message(): string } {
  const { name, variants, calls } = history;
  const rule = RULES[matcher]!;
  const expected = rule.call === 'nth' ? given.slice(1) : given;
  const numbers = numbersFor(matcher, rule, calls.length, given[0]);
  // What no call could ever have is a slip in the test, which must not pass under `.not`.
  if (rule.of === 'result') checkExpectedResult(variants, expected[0]);
  else if (variants[0]) checkExpectedArguments(variants[0].target, variants, expected, matcher);

  const differencesIn = (number: number): Difference[] => differencesOf(calls[number - 1]!, rule, expected);
  const matching = numbers.find((number) => differencesIn(number).length === 0);
  const message = (): string => {
    const subject = { any: '', only: '', last: 'the last call of ', nth: `call ${String(given[0])} of ` }[rule.call];
    const verb = rule.of === 'result' ? 'returned' : `been called ${rule.call === 'only' ? 'once ' : ''}with`;
    const values = expected.map((value) => formatValue(value)).join(', ');
    const claim = `to have ${verb} ${rule.of === 'result' ? values : `(${values})`}`;
    if (matching) return `expected ${subject}${name}() not ${claim}, but call ${matching} of ${calls.length} matches`;
    if (numbers.length === 0)
      return `expected ${subject}${name}() ${claim}, but its number of calls is ${calls.length}`;
    const nearest = numbers
      .map((number) => ({ number, found: differencesIn(number) }))
      .sort((a, b) => a.found.length - b.found.length)
      .slice(0, MAX_CALLS_SHOWN)
      .map(({ number, found }) => `Call ${number} of ${calls.length}:\n${formatDifferences(found, '   ')}`);
    return [`expected ${subject}${name}() ${claim} (- expected, + actual)`, ...nearest].join('\n\n');
  };
  return { pass: matching !== undefined, message };
}

type Method = (this: object, ...args: unknown[]) => unknown;

export function installCallMatchers(): void {
  const methods = chai.Assertion.prototype as unknown as Record<string, Method>;
  // As a matcher of its own, so that vitest sees to `.not`, `expect.soft` and the test's own message.
  expect.extend({
    [BY_C_TYPE]: (mock: object, matcher: string, given: unknown[]) => compare(callHistoryOf(mock), matcher, given),
  });
  const byCType = methods[BY_C_TYPE]!;
  for (const matcher of Object.keys(RULES)) {
    const original = methods[matcher];
    if (!original) continue;
    methods[matcher] = function wrapper(...given) {
      const ours = isOurMock(chai.util.flag(this, 'object'));
      try {
        return ours ? byCType.call(this, matcher, given) : original.apply(this, given);
      } catch (error) {
        // So that the stack starts at the test's line, and not here.
        if (error instanceof (ours ? Error : chai.AssertionError)) Error.captureStackTrace(error, wrapper);
        throw error;
      }
    };
  }
}
