/** A map as bytes. */
import { expect, onTestFinished, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { MapAccess, NO_KEY } from '../../src/kernel/map-access.js';

skipIfIncapable();

const [QUEUE, STACK] = [22, 23];

test.each([
  { kind: 'a queue', type: QUEUE, valueSize: 4, pushed: [1, 2, 3], drained: [1, 2, 3] },
  { kind: 'a stack', type: STACK, valueSize: 4, pushed: [1, 2, 3], drained: [3, 2, 1] },
  { kind: 'an empty queue', type: QUEUE, valueSize: 4, pushed: [], drained: [] },
  { kind: 'a queue of two batches', type: QUEUE, valueSize: 2 ** 21, pushed: [1, 2, 3], drained: [1, 2, 3] },
])('draining $kind gives $drained, and leaves nothing', ({ type, valueSize, pushed, drained }) => {
  const map = MapAccess.create('values', { type, keySize: 0, valueSize, maxEntries: 3, flags: 0 });
  onTestFinished(() => map.close());
  for (const value of pushed) map.update(NO_KEY, new Uint8Array(valueSize).fill(value));

  expect(map.drain().map((value) => [value.length, value.at(-1)])).toEqual(drained.map((one) => [valueSize, one]));
  expect(map.pop()).toBeUndefined();
});
