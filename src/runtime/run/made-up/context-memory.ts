/** Writes a made-up context to the memory that stand-ins read it from, and reads back what they left. */
import { locatedMemory } from '../../../kernel/addresses.js';
import type { Addresses } from '../../../kernel/addresses.js';
import { perThread } from '../../../kernel/per-thread.js';
import {
  CONTEXT,
  CONTEXT_SIZE,
  END,
  LENGTH,
  MADE_UP,
  PAGE_SIZE,
  TRAP,
} from '../../../rewrite/stand-in/context-memory.js';
import type { StandInEnvironment, Trap } from '../../../rewrite/stand-in/context-memory.js';
import { viewOf } from '../../../support/bytes.js';
import { writableRegions } from './heap.js';

const LEAD = CONTEXT - TRAP;

/** `stale` is how many bytes of the context may be other than zero there. */
const threadMemory = perThread('context', () => ({ ...locatedMemory(PAGE_SIZE), stale: 0 }));

export class ContextMemory implements StandInEnvironment {
  readonly #shared = threadMemory();
  readonly #local = new Uint8Array(LEAD + CONTEXT_SIZE);
  readonly #words = new Uint32Array(this.#local.buffer);
  readonly #traps: Trap[] = [];
  /** How many bytes of `context` may be other than zero. */
  #dirty = 0;

  readonly fd = this.#shared.memory.fd;
  /** The context of the next run, and after it what the program left there. */
  readonly context = this.#local.subarray(LEAD);
  readonly view = viewOf(this.context);
  readonly writableRegions = writableRegions;

  constructor() {
    this.#shared.memory.write(MADE_UP, new Uint8Array(BigUint64Array.of(this.addressOf(0, 'kernel'), 1n).buffer));
  }

  /** How many bytes the context's buffer holds. */
  get length(): number {
    return this.#words[(LENGTH - TRAP) / 4]!;
  }

  set length(length: number) {
    this.#words[(LENGTH - TRAP) / 4] = this.#words[(END - TRAP) / 4] = length;
  }

  /** The address of a byte of the context. */
  addressOf(offset: number, space: keyof Addresses): bigint {
    return this.#shared.addresses[space] + BigInt(CONTEXT + offset);
  }

  numberOf(trap: Trap): number {
    return (
      this.#traps.findIndex(({ name, why }) => name === trap.name && why === trap.why) + 1 || this.#traps.push(trap)
    );
  }

  /** Starts on a context of zeros. Until `send`, any of it may be written. */
  clear(): void {
    this.#local.fill(0, 0, LEAD + this.#dirty);
    this.#dirty = CONTEXT_SIZE;
  }

  send(size: number): void {
    this.#shared.memory.write(TRAP, this.#local, LEAD + Math.max(size, this.#shared.stale));
    this.#dirty = this.#shared.stale = size;
  }

  /** Reads so much of the context back, and gives what the run could not do, if anything. */
  fetch(size: number): Trap | undefined {
    this.#shared.memory.read(TRAP, this.#local, LEAD + size);
    this.#dirty = this.#shared.stale = Math.max(this.#dirty, size);
    return this.#words[0] === 0 ? undefined : this.#traps[this.#words[0]! - 1];
  }
}

export const contextMemory = perThread('context memory', () => new ContextMemory());
