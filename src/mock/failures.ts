/** The words for calls that went against the test's expectations. */
import { isAbsolute, relative } from 'node:path';
import { EbpftestError } from '../support/errors.js';
import type { CallSite } from '../support/errors.js';
import { formatDifferences } from '../values/compare.js';
import { formatValue } from '../values/format.js';
import type { ExpectedCall } from './expectation.js';
import { placeOfCall } from './log.js';
import type { LogRecord } from './log.js';
import { callDifferences } from './matching.js';
import { argumentsOf } from './recorded.js';

export class MockError extends EbpftestError {
  protected static override errorName = 'MockError';

  constructor(message: string, options: { cause?: unknown; site?: CallSite }) {
    super('ERR_EXPECTATION', message, options);
  }
}

export const times = (count: number): string => (count === 1 ? 'once' : count === 2 ? 'twice' : `${count} times`);

const isZero = (field: unknown): boolean => (Array.isArray(field) ? field.every(isZero) : !field);

function describeCall(record: LogRecord): string {
  const { target, signature } = record.variant;
  const lines = argumentsOf(record).map((value, index) => {
    const { name, capture } = signature.parameters[index]!;
    const shown =
      capture.as === 'context' && value
        ? Object.fromEntries(Object.entries(value).filter(([, field]) => !isZero(field)))
        : value;
    return `    ${name}: ${formatValue(shown)},\n`;
  });
  return `  ${target.name}(${lines.length > 0 ? `\n${lines.join('')}  ` : ''})`;
}

function describePlace(record: LogRecord, during: string): string {
  const { kind, name } = record.variant.target;
  // No line of C calls a program that the test runs itself.
  const place = kind === 'program' && during.startsWith(`${name}.`) ? undefined : placeOfCall(record);
  if (place === undefined) return '';
  const near = relative(process.cwd(), place);
  return `, at ${isAbsolute(place) && !near.startsWith('..') ? near : place}`;
}

/** Its cause shows the line that declared `expected`. */
export function unexpectedCall(record: LogRecord, during: string, reason: string, expected?: ExpectedCall): MockError {
  const cause = expected && new MockError(`${expected} was declared here`, { site: expected.site });
  const message = `Unexpected call to ${record.variant.target.name}(), made during ${during}${describePlace(record, during)}\n\n${describeCall(record)}\n\n${reason}`;
  return new MockError(message, { cause });
}

/** `next` is the expectation whose turn it is, and `all` are those of the mock. */
export function uncoveredCall(
  record: LogRecord,
  during: string,
  next: ExpectedCall | undefined,
  all: readonly ExpectedCall[],
): MockError {
  const { name } = record.variant.target;
  const wanted = all.filter(({ max }) => max > 0);
  const matching = wanted.filter((expected) => callDifferences(record, expected.args).length === 0);
  const waiting = matching.find(({ calls }) => calls === 0);
  if (next && waiting) {
    const reason = `It matches ${waiting}, but expectations are met in the order written, and ${next} comes before that.`;
    return unexpectedCall(record, during, reason, next);
  }
  const spent = matching.at(-1);
  if (spent && (spent.isExact || !(next && next.calls < next.min))) {
    return unexpectedCall(
      record,
      during,
      `It matches ${spent}, which has had its turn: it was called ${times(spent.calls)}.`,
      spent,
    );
  }
  const nearest = next ?? wanted.at(-1);
  if (!nearest) {
    return unexpectedCall(
      record,
      during,
      `Expect it with mocks.${name}.expect(...), or allow any call with mocks.${name}.mockReturnValue(...).`,
    );
  }
  const diff = formatDifferences(callDifferences(record, nearest.args), '   ');
  return unexpectedCall(
    record,
    during,
    `The nearest expectation is ${nearest} (- expected, + actual):\n\n${diff}`,
    nearest,
  );
}

/** Points at the line that declared the first of them. */
export function unmet(expectedCalls: readonly ExpectedCall[]): MockError {
  const lines = expectedCalls.slice(0, 10).map((expected) => {
    const { min, max, calls, forbiddenPastCalls } = expected;
    if (forbiddenPastCalls > 0)
      return `Expected ${expected} never to be called, but it had been called ${times(forbiddenPastCalls)} when that was written, and no run followed that could call it.`;
    return `Expected ${expected} to be called ${max > min ? 'at least ' : ''}${times(min)}, but it was ${calls ? `called ${times(calls)}` : 'never called'}.`;
  });
  const more = expectedCalls.length > 10 ? [`... and ${expectedCalls.length - 10} more.`] : [];
  return new MockError([...lines, ...more].join('\n'), { site: expectedCalls[0]!.site });
}
