import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';

skipIfIncapable();
const spec = openSpec(new URL('./sharing.bpf.c', import.meta.url));

function sharing(name: string, options = {}) {
  const first = spec.load();
  return [first, spec.load({ maps: { [name]: first.maps[name] }, ...options })];
}

test("a program sees what another collection's wrote to a shared map", () => {
  const [first, second] = sharing('hits');
  first.programs.count.run();

  expect(second.programs.count.run().retval).toBe(2);
});

test('a shared map outlives the collection that made it', () => {
  const [first, second] = sharing('hits');
  first.programs.count.run();
  first.close();

  expect(second.maps.hits.get(0)).toBe(1);
});

test('a run that is made again for a mock changes a shared map once', () => {
  const [first, second] = sharing('hits', { mock: ['step'] });
  second.mocks.step.mockImplementation(() => 5);
  second.programs.count.run();

  expect(first.maps.hits.get(0)).toBe(5);
});

test('either collection reads the records of both from a shared perf event array', () => {
  const [first, second] = sharing('samples');
  first.programs.count.run();
  second.programs.count.run();

  expect(first.maps.samples.read('__u32')).toEqual([1, 1]);
});

test('a shared perf event array can be read after its first collection is closed', () => {
  const [first, second] = sharing('samples');
  first.close();
  second.programs.count.run();

  expect(second.maps.samples.read('__u32')).toEqual([1]);
});

test("a tail call through a shared program array reaches the other collection's program", () => {
  const [first, second] = sharing('stages');
  first.maps.stages.set(0, first.programs.count);

  expect(second.programs.jump.run().retval).toBe(1);
});

test('a program array is not shared with a collection that has mocks', () => {
  expect(() => sharing('stages', { mock: ['step'] })).toThrow('a tail call through it would leave its collection');
});

test('a map of another shape is refused', () => {
  expect(() => spec.load({ maps: { hits: spec.load().maps.wide } })).toThrow(
    'values of 8, and hits is declared with the type array, with keys of 4 bytes and values of 4.',
  );
});

test('a map of a closed collection is refused', () => {
  const { maps, close } = spec.load();
  close();

  expect(() => spec.load({ maps: { hits: maps.hits } })).toThrow('Cannot use map hits: its collection is closed');
});
