/** Copies the log of calls out of the memory that stubs share with the test. */
import { LOG_USED, logLimit } from '../rewrite/stubs/mock-memory.js';
import { viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import type { MockMemory } from './environment.js';

const FIRST_READ = 1024;
const ZERO = new Uint8Array(8);

/** A copy of the log. The count of used bytes comes first, so records start at `LogBuffer.START`. */
export class LogBuffer {
  static readonly START = 8;
  /** Kept for the next run. A `mockImplementation` may run another collection, which then makes its own. */
  static #spare: LogBuffer | undefined;

  #bytes = new Uint8Array(FIRST_READ);
  view = viewOf(this.#bytes);
  end = 0;

  static take(): LogBuffer {
    const buffer = LogBuffer.#spare ?? new LogBuffer();
    LogBuffer.#spare = undefined;
    return buffer;
  }

  release(): void {
    if (this.#bytes.length <= 1 << 20) LogBuffer.#spare = this;
  }

  clear(mockMemory: MockMemory): void {
    mockMemory.write(LOG_USED, ZERO);
  }

  fetch(mockMemory: MockMemory, during: string): void {
    mockMemory.read(LOG_USED, this.#bytes, FIRST_READ);
    const used = this.view.getUint32(0, true);
    // No limit is under half of the size, and working one out takes time.
    if (used * 2 >= mockMemory.logSize - 8 && used >= logLimit(mockMemory.logSize)) {
      throw new EbpftestError(
        'ERR_LIMIT',
        `The calls made during ${during} overflowed their log of ${mockMemory.logSize} bytes, so none of them was checked. ` +
          `Raise it with load({ logSize: ${mockMemory.logSize * 2} }), or make fewer calls in one run.`,
      );
    }
    this.end = LogBuffer.START + used;
    if (this.end <= FIRST_READ) return;
    if (this.end > this.#bytes.length) this.view = viewOf((this.#bytes = new Uint8Array(this.end)));
    mockMemory.read(LOG_USED, this.#bytes, this.end);
  }
}
