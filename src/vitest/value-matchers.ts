import { expect } from 'vitest';
import type { Pattern } from '../api/values.js';
import type { Constant } from '../api/variable.js';
import { DIFFERENCES, isVariable } from '../runtime/variable.js';
import { EbpftestError } from '../support/errors.js';
import { formatDifferences } from '../values/compare.js';
import { formatValue } from '../values/format.js';

declare module 'vitest' {
  // The parameter must be spelt as vitest spells it, for the declarations to merge.
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  interface Matchers<T = any> {
    /**
     * The variable holds this value. Omitted fields and elements must be zero, and asymmetric matchers may stand anywhere.
     *
     * @example
     * expect(variables.stats).toHold({ packets: 1, bytes: 42 });
     */
    toHold(expected: T extends Constant<infer Value> ? Pattern<Value> : unknown): void;
  }
}

expect.extend({
  toHold(received: unknown, expected: unknown) {
    if (!isVariable(received)) {
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `toHold() takes a variable, as in expect(variables.name), not ${formatValue(received)}.`,
      );
    }
    const found = received[DIFFERENCES](expected);
    const message = (): string =>
      found.length === 0
        ? `expected ${received.name} not to hold ${formatValue(expected)}`
        : `expected ${received.name} to hold ${formatValue(expected)} (- expected, + actual)\n\n${formatDifferences(found)}`;
    return { pass: found.length === 0, message };
  },
});
