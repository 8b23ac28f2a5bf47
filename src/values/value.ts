/** The JavaScript side of a C value, and the matchers that may stand for one. */

/** What a C value reads as. docs/values.md has the table. */
export type Value = number | bigint | boolean | string | null | Uint8Array | Value[] | { [field: string]: Value };

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** One of vitest's asymmetric matchers, or `ANY`. */
export interface Matcher {
  asymmetricMatch(actual: unknown): boolean;
}

export function isMatcher(value: unknown): value is Matcher {
  return typeof value === 'object' && value !== null && typeof (value as Matcher).asymmetricMatch === 'function';
}

class Any implements Matcher {
  /** vitest prints an object with this tag as a matcher. */
  readonly $$typeof = Symbol.for('jest.asymmetricMatcher');

  asymmetricMatch(): boolean {
    return true;
  }

  toString(): string {
    return 'ANY';
  }

  toAsymmetricMatcher(): string {
    return 'ANY';
  }
}

/** Matches any argument or field, `null` included. */
export const ANY: Matcher = Object.freeze(new Any());
