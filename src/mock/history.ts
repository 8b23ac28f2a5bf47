/** Remembers a run's calls, so that a rerun gets the same answers and can be checked to make the same calls. */
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { getOrCreate } from '../support/memo.js';
import type { Answer } from './answer.js';
import { LogBuffer } from './log-buffer.js';
import { readRecord, skipOutPointees } from './log.js';
import type { LogRecord } from './log.js';
import type { Mock, AnswerRange } from './mock.js';
import { fingerprintOf, valueAt } from './recorded.js';

/** The calls of a run that may have to be made again. */
export class History {
  /** By mock: the answers that a rerun must repeat. */
  readonly answers = new Map<Mock, AnswerRange[]>();
  readonly #seen: { start: number; name: string; fingerprint: string }[] = [];

  note(mock: Mock, record: LogRecord, answer: Answer): void {
    const ranges = getOrCreate(this.answers, mock, () => []);
    const last = ranges.at(-1);
    if (last?.answer === answer) ranges[ranges.length - 1] = { ...last, count: last.count + 1 };
    else ranges.push({ answer, count: 1, guess: false });
    this.#seen.push({ start: record.start, name: mock.name, fingerprint: fingerprintOf(record) });
  }

  /** The name of a call that this log does not repeat. The last call is enough to look at until the run is final. */
  firstDivergence(log: LogBuffer, variants: readonly StubVariant[], which: 'last' | 'all'): string | undefined {
    const diverges = ({ start, fingerprint }: { start: number; fingerprint: string }): boolean => {
      try {
        return start >= log.end || fingerprintOf(readRecord(log.view, start, log.end, variants)) !== fingerprint;
      } catch {
        // Another record may now lie across that place.
        return true;
      }
    };
    return (which === 'all' ? this.#seen : this.#seen.slice(-1)).find(diverges)?.name;
  }
}

/** Gives each call that went to the real function its result. `passedOn` is by where the call's record starts. */
export function reportRealResults(
  log: LogBuffer,
  variants: readonly StubVariant[],
  passedOn: ReadonlyMap<number, (result: unknown) => void>,
): void {
  const open: LogRecord[] = [];
  for (let at = LogBuffer.START; at < log.end;) {
    const record = readRecord(log.view, at, log.end, variants);
    at = skipOutPointees(log.view, record.end, log.end);
    if (record.returned) {
      // A call that ends the program, as a tail call does, leaves no record of a return.
      const [call] = open.splice(open.findLastIndex(({ variant }) => variant.target === record.variant.target));
      passedOn.get(call!.start)!(valueAt(record, 0));
    } else if (passedOn.has(record.start)) open.push(record);
  }
}
