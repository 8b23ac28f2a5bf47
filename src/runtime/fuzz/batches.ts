/** Decides when a search in a VM sends its packets in batches, where a trip takes several times as long as a run. */
import { RemoteKernel } from '../../kernel/client/remote-kernel.js';
import type { RunAhead } from '../../kernel/client/run-ahead.js';
import { kernel } from '../../kernel/connection.js';

/** Some runs do more than a batch can repeat, such as asking a mock's implementation. Each costs the rest of its batch. */
const MOST_SURPRISES = 4;

export class Batches {
  /** The packets since the maps were last put back. */
  history: Uint8Array[] = [];
  readonly #ahead: RunAhead;
  #surprises = 0;

  private constructor(ahead: RunAhead) {
    this.#ahead = ahead;
  }

  /** Gives `action` nothing where the kernel is the local one. */
  static during<T>(action: (batches: Batches | undefined) => T): T {
    const current = kernel();
    if (!(current instanceof RemoteKernel)) return action(undefined);
    return current.runningAhead((ahead) => action(new Batches(ahead)));
  }

  /** Whether the maps have seen packets that the search has not come to yet. */
  get isAhead(): boolean {
    return this.#ahead.isAhead;
  }

  /** Whether something had to be stopped for that reason. The maps must then be put back, and the history run again. */
  get wasOvertaken(): boolean {
    return this.#ahead.overtaken !== undefined;
  }

  get isWanted(): boolean {
    return !this.isAhead && this.#surprises < MOST_SURPRISES;
  }

  send(inputs: readonly Uint8Array[]): void {
    this.#ahead.make(inputs);
  }

  /** `action` makes one run, and reads its log. */
  run<T>(action: () => T): T {
    return this.#ahead.step(action);
  }

  /** A check that reads a map or runs a program must find the kernel as its own packet left it. That ends the batches. */
  check(action: () => void): void {
    const { commands } = this.#ahead;
    try {
      action();
    } finally {
      if (this.#ahead.commands > commands) this.#surprises = MOST_SURPRISES;
    }
  }

  /** For when the maps are about to be put back. */
  forget(): void {
    if (this.#ahead.overtaken === 'by another command') this.#surprises++;
    this.#ahead.forget();
    this.history = [];
  }
}
