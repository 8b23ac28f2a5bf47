/** Keeps a mock's calls after the log has been reused, for checks that a test writes after the run. */
import type { StubVariant } from '../rewrite/stubs/variant.js';
import { viewOf } from '../support/bytes.js';
import { readRecordOf } from './log.js';
import type { LogRecord } from './log.js';

const FIRST_SIZE = 64;

export class PastCalls {
  #view = viewOf(new Uint8Array(FIRST_SIZE));
  #end = 0;
  readonly #starts: number[] = [];
  readonly #variants: StubVariant[] = [];

  get length(): number {
    return this.#starts.length;
  }

  /** Copies the record, and gives a function that reads the copy. */
  add({ view, start, end, variant }: LogRecord): () => LogRecord {
    const at = this.#end;
    this.#end += end - start;
    if (this.#end > this.#view.byteLength) {
      const larger = new Uint8Array(this.#end * 2);
      larger.set(new Uint8Array(this.#view.buffer));
      this.#view = viewOf(larger);
    }
    // Most records are a few words long, and making views of them would cost more than this loop.
    for (let i = 0; i < end - start; i += 4) this.#view.setInt32(at + i, view.getInt32(start + i));
    this.#starts.push(at);
    const index = this.#variants.push(variant) - 1;
    return () => this.at(index);
  }

  at(index: number): LogRecord {
    return readRecordOf(this.#variants[index]!, this.#view, this.#starts[index]!, this.#end);
  }
}
