import { expect, test } from 'vitest';
import { TC, TCX, XDP } from '../../../src/index.js';

test.each([
  { table: TC, name: 'DROP', message: /no verdict TC.DROP. TC has .*SHOT/ },
  { table: TCX, name: 'SHOT', message: /no verdict TCX.SHOT/ },
  { table: XDP, name: 'XDP_DROP', message: /no verdict XDP.XDP_DROP/ },
])('$name throws', ({ table, name, message }) => {
  expect(() => (table as Record<string, number>)[name]).toThrow(message);
});

test('a table can be listed and compared', () => {
  expect(XDP).toEqual({ ABORTED: 0, DROP: 1, PASS: 2, TX: 3, REDIRECT: 4 });
});

test('a table cannot be changed', () => {
  expect(Object.isFrozen(TC)).toBe(true);
});
