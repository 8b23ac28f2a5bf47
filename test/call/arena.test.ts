/** Pointers into an arena, as arguments. */
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { objectOf } from '../support/bpf.js';

skipIfIncapable();

const path = fileURLToPath(new URL('./arena.bpf.c', import.meta.url));
const options = { clang: 'clang-19' };
const spec = openSpec(path, options);

test('a pointer into an arena takes the value to point to, also as a member', () => {
  const next = { weight: 3 };
  expect(spec.load({ call: ['push_weight'] }).functions.push_weight({ weight: 4, next })).toBe(7);
  expect(next.weight).toBe(7);
});

test.each([
  { from: 'source', open: () => spec },
  { from: 'an object', open: () => openSpec(objectOf(path, options)) },
])('so does that of a global function, and of those that it calls, from $from', ({ open }) => {
  const node = { weight: 5 };
  expect(
    open()
      .load({ call: ['take_twice'] })
      .functions.take_twice(node),
  ).toBe(9);
  expect(node.weight).toBe(3);
});

test('a mock applies in such a function', () => {
  const { functions, mocks } = spec.load({ call: ['take_twice'], mock: ['take_weight'] });
  mocks.take_weight.mockReturnValue(20);
  expect(functions.take_twice({ weight: 5 })).toBe(40);
});
