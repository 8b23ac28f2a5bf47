/** The answers that `mockReturnValue`, `mockImplementation` and their like have given a mock. */
import type { Answer } from './answer.js';
import type { Implementation } from './implementation.js';

/** A value to return, or a function to ask. */
export type Behaviour =
  | { readonly answer: Answer; readonly implementation?: undefined }
  | { readonly answer?: undefined; readonly implementation: Implementation };

/** What a mock does with calls whose expectation has no result of its own. */
export class Behaviours {
  always: Behaviour | undefined;
  readonly once: Behaviour[] = [];
  /** By the number of the call, from 1. */
  readonly nth = new Map<number, Behaviour>();
  /** How many of `once` are used up. */
  taken = 0;

  /** The behaviour for the call of this number. */
  take(call: number): Behaviour | undefined {
    const numbered = this.nth.size > 0 ? this.nth.get(call) : undefined;
    if (numbered) this.nth.delete(call);
    return numbered ?? (this.taken < this.once.length ? this.once[this.taken++] : this.always);
  }

  /** All that calls after this many may still get. */
  remaining(calls: number): Behaviour[] {
    const numbered = [...this.nth].flatMap(([call, behaviour]) => (call > calls ? [behaviour] : []));
    return [...this.once.slice(this.taken), ...(this.always ? [this.always] : []), ...numbered];
  }
}
