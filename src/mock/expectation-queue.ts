/** Decides which of a mock's expectations a call meets. */
import type { ExpectedCall } from './expectation.js';
import { times, uncoveredCall, unexpectedCall } from './failures.js';
import type { MockError } from './failures.js';
import type { LogRecord } from './log.js';
import { callDifferences } from './matching.js';

const matches = (record: LogRecord, { args }: ExpectedCall): boolean => callDifferences(record, args).length === 0;

/** Its neighbours on one side in `inOrder`, and theirs in turn where they may go uncalled. */
function neighbours(expected: ExpectedCall, side: 'earlier' | 'later'): ExpectedCall[] {
  const found = new Set(expected[side]);
  for (const next of found) if (next.min === 0) next[side].forEach((further) => found.add(further));
  return [...found];
}

function checkOrder(expected: ExpectedCall, record: LogRecord, during: string): void {
  const skipped = neighbours(expected, 'earlier').find(({ calls, min }) => calls < min);
  if (skipped) {
    const count = skipped.calls > 0 ? `has been called only ${times(skipped.calls)}` : 'has not been called';
    throw unexpectedCall(record, during, `It is out of order: ${skipped} must come before it, and ${count}.`, skipped);
  }
  const overtaken = neighbours(expected, 'later').find(({ calls }) => calls > 0);
  if (overtaken)
    throw unexpectedCall(record, during, `It is out of order: it must come before ${overtaken}.`, overtaken);
}

/** One mock's expectations, in the order written, and how far its calls have come. */
export class ExpectationQueue {
  readonly #all: ExpectedCall[] = [];
  #position = 0;
  /** The indexes of those with `times(0)`, and how many have been looked at. A count is fixed by the first run. */
  #bans: number[] = [];
  #counted = 0;

  add(expected: ExpectedCall): void {
    this.#all.push(expected);
  }

  /** To be called when a count may change. */
  recount(): void {
    this.#counted = Math.min(this.#counted, this.#position);
    this.#bans = this.#bans.filter((index) => index < this.#counted);
  }

  /** Those that can still take a call. */
  pending(): ExpectedCall[] {
    return this.#all.slice(this.#position).filter(({ calls, max }) => calls < max);
  }

  unmet(): ExpectedCall[] {
    return this.#all.filter((expected) => expected.calls < expected.min || expected.forbiddenPastCalls > 0);
  }

  /** Counts the call for the expectation that covers it, if there is one. Throws if the call is forbidden, one too many or out of order. */
  take(record: LogRecord, during: string): ExpectedCall | undefined {
    const all = this.#all;
    if (all.length === 0) return undefined;
    for (; this.#counted < all.length; this.#counted++)
      if (all[this.#counted]!.max === 0) this.#bans.push(this.#counted);
    const index = this.#covering(record);
    const expected = all[index];
    for (const at of this.#bans) {
      const ban = all[at]!;
      if (!matches(record, ban)) continue;
      // The call was made, so what also expected it must not be reported as never called.
      if (expected) expected.calls++;
      throw unexpectedCall(record, during, `The test forbids ${ban} with times(0).`, ban);
    }
    if (!expected) {
      if (all.some((other) => other.isExact && matches(record, other))) throw this.refuse(record, during);
      return undefined;
    }
    if (expected.earlier.length + expected.later.length > 0) checkOrder(expected, record, during);
    expected.calls++;
    this.#position = index;
    return expected;
  }

  refuse(record: LogRecord, during: string): MockError {
    const pending = this.pending();
    return uncoveredCall(record, during, pending.find(({ calls, min }) => calls < min) ?? pending[0], this.#all);
  }

  /**
   * A call goes to the first expectation that is not yet met. It may also go to an `atLeast` before that one, which
   * keeps it only if it describes the call more precisely.
   */
  #covering(record: LogRecord): number {
    let best = -1;
    for (let index = this.#position; index < this.#all.length; index++) {
      const expected = this.#all[index]!;
      if (expected.calls >= expected.max) continue;
      if ((best < 0 || expected.precision >= this.#all[best]!.precision) && matches(record, expected)) best = index;
      if (expected.calls < expected.min) break;
    }
    return best;
  }
}
