/** Pointers into an arena, as arguments. */
import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';

skipIfIncapable();

const spec = openSpec(new URL('./arena.bpf.c', import.meta.url), { clang: 'clang-19' });

test('a pointer into an arena takes the value to point to, also as a member', () => {
  const next = { weight: 3 };
  expect(spec.load({ call: ['push_weight'] }).functions.push_weight({ weight: 4, next })).toBe(7);
  expect(next.weight).toBe(7);
});
