/** The mapped array through which stubs get their answers and log their calls. A thread's collections share it. */
import { SharedMemory } from '../../kernel/memory.js';
import { perThread } from '../../kernel/per-thread.js';
import type { MockMemory } from '../../mock/environment.js';
import { DEFAULT_LOG_SIZE, mockMemorySize } from '../../rewrite/stubs/mock-memory.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { getOrCreate } from '../../support/memo.js';

const byLogSize = perThread('mock memory', () => new Map<number, SharedMockMemory>());

/** There is one for each size of log. Creating it takes milliseconds, so the one of the default size is never closed. */
export class SharedMockMemory implements MockMemory, MockMemoryMap {
  readonly fd: number;
  readonly logSize: number;
  owner: object | undefined;
  readonly #memory: SharedMemory;
  #holders = 0;

  private constructor(logSize: number) {
    this.#memory = SharedMemory.create(mockMemorySize(logSize));
    this.fd = this.#memory.fd;
    this.logSize = logSize;
  }

  static acquire(logSize: number): SharedMockMemory {
    return getOrCreate(byLogSize(), logSize, () => new SharedMockMemory(logSize)).hold();
  }

  /** A method, since in vitest's vm pools the object may come from another evaluation of this class and its private fields. */
  hold(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    this.owner = undefined;
    if (--this.#holders > 0 || this.logSize === DEFAULT_LOG_SIZE) return;
    byLogSize().delete(this.logSize);
    this.#memory.close();
  }

  read(offset: number, into: Uint8Array, length = into.length): void {
    this.#memory.read(offset, into, length);
  }

  write(offset: number, from: Uint8Array): void {
    this.#memory.write(offset, from);
  }
}
