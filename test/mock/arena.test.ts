/** Pointers into an arena, in a function that `call` runs on ordinary memory. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../src/index.js';

skipIfIncapable();
const spec = openSpec(new URL('./arena.bpf.c', import.meta.url), { clang: 'clang-19' });

test('spies change no result or node, and record what an arena pointer points to', () => {
  const plain = spec.load({ call: ['push_weight'] });
  const spied = spec.load({ call: ['push_weight'], spy: ['add', 'after'] });
  const weights = fc.integer({ min: -1000, max: 1000 });
  const property = fc.property(weights, fc.option(weights), (first, second) => {
    const next = () => (second === null ? null : { weight: second });
    const [expected, actual] = [plain, spied].map(({ functions }) => {
      const node = { weight: first, next: next() };
      return [functions.push_weight(node), node.next?.weight];
    });

    expect(actual).toEqual(expected);
    expect(spied.mocks.add).toHaveBeenLastCalledWith(next(), first);
    expect(spied.mocks.after).toHaveLastReturnedWith(next());
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test('a mock returns an arena pointer', () => {
  const { functions, mocks } = spec.load({ call: ['push_weight'], mock: ['after'] });
  mocks.after.mockReturnValue({ weight: 30 });
  expect(functions.push_weight({ weight: 4 })).toBe(34);
});

test('a mock writes through an arena pointer', () => {
  const { functions, mocks } = spec.load({ call: ['push_weight'], mock: ['add'] });
  const next = { weight: 3 };
  mocks.add.expect(ANY, 4).sets({ node: { weight: 9 } });
  functions.push_weight({ weight: 4, next });
  expect(next.weight).toBe(9);
});
