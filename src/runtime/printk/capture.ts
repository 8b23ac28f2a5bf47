/** Gathers what `bpf_printk` wrote during the runs of one collection. */
import { describeErrno } from '../../kernel/errno.js';
import { EbpftestError } from '../../support/errors.js';
import { clearPrints, fetchPrints, parsePrints } from './records.js';

const MOST_SHOWN = 100;

/** The lines that one collection has printed. */
export class Printer {
  #unread: string[] = [];
  /** The run that printed too much, until the test has been told. */
  #overflowed: string | undefined;
  /** The end of all that happened, read or not, and the length of the whole. */
  #transcript: string[] = [];
  #total = 0;

  /** `run` may call what it is given more than once. Only the last of those runs is not undone. */
  during<T>(label: string, execute: () => T, run: (execute: () => T) => T): T {
    let records: Buffer | undefined = Buffer.alloc(0);
    try {
      return run(() => {
        clearPrints();
        const outcome = execute();
        // A mock's implementation may run another collection before this run is judged.
        records = fetchPrints();
        return outcome;
      });
    } finally {
      this.#keep(label, records);
    }
  }

  drain(): string[] {
    const label = this.#overflowed;
    this.#overflowed = undefined;
    if (label === undefined) return this.#unread.splice(0);
    throw new EbpftestError(
      'ERR_LIMIT',
      `The lines of ${label} were lost, because one run printed more than fits in 8 MiB. Print less, or lower its repeat. ` +
        'The next printed() gives the lines of the other runs.',
    );
  }

  /** The last lines since `forgetTranscript`, for the report of a failure. */
  transcript(): string[] {
    const shown = this.#transcript.slice(-MOST_SHOWN);
    return this.#total > shown.length ? [`(${this.#total - shown.length} earlier lines)`, ...shown] : shown;
  }

  forgetTranscript(): void {
    this.#transcript = [];
    this.#total = 0;
  }

  #keep(label: string, records: Buffer | undefined): void {
    if (!records) {
      this.#overflowed = label;
      return this.#note(`(${label} printed too much to keep)`);
    }
    for (const { text, errno } of parsePrints(records)) {
      if (errno === 0) this.#unread.push(text);
      this.#note(
        errno === 0 ? text : `(the kernel printed nothing for ${JSON.stringify(text)}: ${describeErrno(errno)})`,
      );
    }
  }

  #note(line: string): void {
    this.#total++;
    if (this.#transcript.push(line) > 2 * MOST_SHOWN) this.#transcript.splice(0, MOST_SHOWN);
  }
}
