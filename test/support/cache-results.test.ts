import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { cachedResult } from '../../src/support/cache-results.js';

/** What a second call gives, where it would make `'again'`. */
function second(value: unknown, releases = ['one', 'one'], inputs = ['a', 'a']) {
  const unique = randomUUID();
  cachedResult(
    () => [unique, inputs[0]],
    () => value,
    releases[0],
  );
  return cachedResult<unknown>(
    () => [unique, inputs[1]],
    () => 'again',
    releases[1],
  );
}

test('plain data is kept', () => {
  const value = { objects: [Buffer.of(1, 2)], omitted: new Set(['a']), packs: new Map([['f', 1]]) };
  expect(second(value)).toEqual(value);
});

test('it is made again for other inputs', () => {
  expect(second(1, undefined, ['a', 'b'])).toBe('again');
});

test('it is made again by another release', () => {
  expect(second(1, ['one', 'two'])).toBe('again');
});

test.each([
  { what: 'a function', value: { run() {} } },
  { what: 'an object of a class', value: [new (class Note {})()] },
])('data with $what in it is not kept', ({ value }) => {
  expect(second(value)).toBe('again');
});
