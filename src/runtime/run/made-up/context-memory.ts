/** This thread's page for stand-ins, from the test's side. */
import { locatedMemory } from '../../../kernel/addresses.js';
import type { Addresses } from '../../../kernel/addresses.js';
import { CONTEXT, CONTEXT_SIZE, MADE_UP, PAGE_SIZE, TRAP } from '../../../rewrite/stand-in/context-memory.js';
import type { StandInEnvironment, Trap } from '../../../rewrite/stand-in/context-memory.js';
import { viewOf } from '../../../support/bytes.js';
import { lazy } from '../../../support/memo.js';

const LEAD = CONTEXT - TRAP;

export class ContextMemory implements StandInEnvironment {
  readonly #located = locatedMemory(PAGE_SIZE);
  readonly #staged = new Uint8Array(LEAD + CONTEXT_SIZE);
  readonly #words = new Uint32Array(this.#staged.buffer);
  readonly #traps: Trap[] = [];
  /** How much of the context may be other than zero. */
  #dirty = 0;
  /** How much of the kernel's copy may be other than zero. */
  #stale = 0;

  readonly fd = this.#located.memory.fd;
  /** The context of the next run, and after it what the program left there. */
  readonly context = this.#staged.subarray(LEAD);
  readonly view = viewOf(this.context);

  constructor() {
    this.#located.memory.write(MADE_UP, new Uint8Array(BigUint64Array.of(this.addressOf(0, 'kernel'), 1n).buffer));
  }

  /** Of a byte of the context. */
  addressOf(offset: number, space: keyof Addresses): bigint {
    return this.#located.addresses[space] + BigInt(CONTEXT + offset);
  }

  numberOf(trap: Trap): number {
    return (
      this.#traps.findIndex(({ name, why }) => name === trap.name && why === trap.why) + 1 || this.#traps.push(trap)
    );
  }

  /** Starts on a context of zeros. Until `send`, any of it may be written. */
  clear(): void {
    this.#staged.fill(0, 0, LEAD + this.#dirty);
    this.#stale = Math.max(this.#stale, this.#dirty);
    this.#dirty = CONTEXT_SIZE;
  }

  send(size: number): void {
    this.#located.memory.write(TRAP, this.#staged, LEAD + Math.max(size, this.#stale));
    [this.#dirty, this.#stale] = [size, 0];
  }

  /** Reads so much of the context back, and gives the call that the run could not make, if there was one. */
  fetch(size: number): Trap | undefined {
    this.#located.memory.read(TRAP, this.#staged, LEAD + size);
    return this.#words[0] === 0 ? undefined : this.#traps[this.#words[0]! - 1];
  }
}

export const contextMemory = lazy(() => new ContextMemory());
