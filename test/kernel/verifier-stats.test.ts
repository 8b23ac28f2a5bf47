import { expect, test } from 'vitest';
import { statsIn } from '../../src/kernel/verifier-stats.js';

const logWith = (...lines: string[]) =>
  ['verification time 290 usec', ...lines, 'processed 40 insns (limit 1000000) max_states_per_insn 2', ''].join('\n');

test.each([
  { form: 'one line', lines: ['stack depth 16+80+0'] },
  { form: 'one line with the deepest chain', lines: ['stack depth 16+80+0 max 96', 'insns processed 33+7'] },
  {
    form: 'a line for each function',
    lines: [
      'stack depth max 96',
      'subprog 0 (entry) main insns_self 26 insns_total 33 stack 16',
      'subprog 1 (stack) global insns_self 7 insns_total 7 stack 80',
      'subprog 2 (<unknown>) static insns_self 7 insns_total 7 stack 0',
    ],
  },
])('frames are read from $form', ({ lines }) => {
  expect(statsIn(logWith(...lines))).toEqual({ processed: 40, frames: [16, 80, 0] });
});

test('an unknown form is an error, and not a stack of 0', () => {
  expect(() => statsIn(logWith('stack depth max 96'))).toThrow(/no statistics in a known form[^]*max 96/);
});
