/** What is known of the fields and globals that a run has written. Addresses are not logged, so they go by their spelling. */
import type { Spelling } from '../../compile/trace/path-map.js';

const lastFieldOf = (spelling: Spelling): string => spelling.slice(spelling.lastIndexOf('/') + 1);

export class Fields<Value> {
  readonly #values = new Map<Spelling, Value>();

  get(spelling: Spelling): Value | undefined {
    return this.#values.get(spelling);
  }

  /** The same field under another spelling may be the same memory, so it is forgotten. */
  set(spelling: Spelling, value: Value): void {
    this.forget(spelling);
    if (!/^\?|\[\]/.test(spelling)) this.#values.set(spelling, value);
  }

  /** Forgets this, and all that is reached through it. */
  forget(spelling: Spelling): void {
    const field = lastFieldOf(spelling);
    for (const known of this.#values.keys())
      if (known.startsWith(`${spelling}/`) || lastFieldOf(known) === field) this.#values.delete(known);
  }
}
