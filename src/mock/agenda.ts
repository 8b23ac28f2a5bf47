import type { Demand } from './expectation.js';
import { times, uncoveredCall, unexpectedCall } from './failures.js';
import type { MockError } from './failures.js';
import type { LogRecord } from './log.js';
import { callDifferences } from './matching.js';

const matches = (record: LogRecord, { args }: Demand): boolean => callDifferences(record, args).length === 0;

/** Its neighbours on one side in `inOrder`, and theirs in turn where they may go uncalled. */
function neighbours(demand: Demand, side: 'earlier' | 'later'): Demand[] {
  const found = new Set(demand[side]);
  for (const next of found) if (next.least === 0) next[side].forEach((further) => found.add(further));
  return [...found];
}

function checkOrder(demand: Demand, record: LogRecord, during: string): void {
  const skipped = neighbours(demand, 'earlier').find(({ calls, least }) => calls < least);
  if (skipped) {
    const count = skipped.calls > 0 ? `has been called only ${times(skipped.calls)}` : 'has not been called';
    throw unexpectedCall(record, during, `It is out of order: ${skipped} must come before it, and ${count}.`, skipped);
  }
  const overtaken = neighbours(demand, 'later').find(({ calls }) => calls > 0);
  if (overtaken)
    throw unexpectedCall(record, during, `It is out of order: it must come before ${overtaken}.`, overtaken);
}

/** One mock's expectations, in the order written, and how far its calls have come. */
export class Agenda {
  readonly #all: Demand[] = [];
  #position = 0;
  /** The indexes of those with `times(0)`, and how many have been looked at. A count is fixed by the first run. */
  #bans: number[] = [];
  #counted = 0;

  add(demand: Demand): void {
    this.#all.push(demand);
  }

  /** To be called when a count may change. */
  recount(): void {
    this.#counted = Math.min(this.#counted, this.#position);
    this.#bans = this.#bans.filter((index) => index < this.#counted);
  }

  /** Those that can still take a call. */
  pending(): Demand[] {
    return this.#all.slice(this.#position).filter(({ calls, most }) => calls < most);
  }

  unmet(): Demand[] {
    return this.#all.filter(({ calls, least }) => calls < least);
  }

  /** Counts the call for the expectation that covers it, if there is one. Throws if the call is forbidden or out of order. */
  take(record: LogRecord, during: string): Demand | undefined {
    const all = this.#all;
    if (all.length === 0) return undefined;
    for (; this.#counted < all.length; this.#counted++)
      if (all[this.#counted]!.most === 0) this.#bans.push(this.#counted);
    const index = this.#covering(record);
    const demand = all[index];
    for (const at of this.#bans) {
      const ban = all[at]!;
      const outweighs =
        !demand || ban.precision > demand.precision || (ban.precision === demand.precision && at < index);
      if (outweighs && matches(record, ban))
        throw unexpectedCall(record, during, `The test forbids ${ban} with times(0).`, ban);
    }
    if (!demand) return undefined;
    if (demand.earlier.length + demand.later.length > 0) checkOrder(demand, record, during);
    demand.calls++;
    this.#position = index;
    return demand;
  }

  refuse(record: LogRecord, during: string): MockError {
    const pending = this.pending();
    return uncoveredCall(record, during, pending.find(({ calls, least }) => calls < least) ?? pending[0], this.#all);
  }

  /**
   * A call goes to the first expectation that is not yet met. It may also go to an `atLeast` before that one, which
   * keeps it only if it describes the call more precisely.
   */
  #covering(record: LogRecord): number {
    let best = -1;
    for (let index = this.#position; index < this.#all.length; index++) {
      const demand = this.#all[index]!;
      if (demand.calls >= demand.most) continue;
      if ((best < 0 || demand.precision >= this.#all[best]!.precision) && matches(record, demand)) best = index;
      if (demand.calls < demand.least) break;
    }
    return best;
  }
}
