/** vitest's matcher for variables. */
import type { ExpectStatic } from 'vitest';
import { DIFFERENCES, isVariable } from '../runtime/variable.js';
import { EbpftestError } from '../support/errors.js';
import { formatDifferences } from '../values/compare.js';
import { formatValue } from '../values/format.js';

export function installValueMatchers(expect: ExpectStatic): void {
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
}
