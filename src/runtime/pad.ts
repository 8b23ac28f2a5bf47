import { SharedMemory } from '../kernel/memory.js';
import { perThread } from '../kernel/per-thread.js';
import type { Pad } from '../mock/stage.js';
import { DEFAULT_LOG_SIZE, scratchpadSize } from '../rewrite/scratchpad.js';
import type { Scratchpad } from '../rewrite/scratchpad.js';
import { remember } from '../support/memo.js';

const pads = perThread('scratchpads', () => new Map<number, SharedPad>());

/** This thread's scratchpad for one size of log. Making one takes milliseconds, so that of the usual size is kept. */
export class SharedPad implements Pad, Scratchpad {
  readonly fd: number;
  readonly logSize: number;
  user: object | undefined;
  readonly #memory: SharedMemory;
  #holders = 0;

  private constructor(logSize: number) {
    this.#memory = SharedMemory.create(scratchpadSize(logSize));
    this.fd = this.#memory.fd;
    this.logSize = logSize;
  }

  static acquire(logSize: number): SharedPad {
    return remember(pads(), logSize, () => new SharedPad(logSize)).hold();
  }

  /** A method, since the pad may be of another evaluation of this class, with other private fields. */
  hold(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    this.user = undefined;
    if (--this.#holders > 0 || this.logSize === DEFAULT_LOG_SIZE) return;
    pads().delete(this.logSize);
    this.#memory.close();
  }

  read(offset: number, into: Uint8Array, length = into.length): void {
    this.#memory.read(offset, into, length);
  }

  write(offset: number, from: Uint8Array): void {
    this.#memory.write(offset, from);
  }
}
