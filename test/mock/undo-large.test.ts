/** The first run goes by the guess 0 for choose(), and is undone. The second has the answer 7. */
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { MapAccess } from '../../src/kernel/map-access.js';

skipIfIncapable();
const spec = openSpec(new URL('./undo-large.bpf.c', import.meta.url));

function choosing7(options = {}) {
  const bpf = spec.load({ mock: ['choose'], ...options });
  bpf.mocks.choose.mockImplementation(() => 7);
  return bpf;
}

/** The names of the maps that are read whole from now on. */
function wholeReads() {
  const spy = vi.spyOn(MapAccess.prototype, 'entries');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.contexts.map((map) => (map as MapAccess).name);
}

describe.each(['array', 'hash', 'lru'])('in a large %s', (name) => {
  test('a value that the undone run changed is put back', () => {
    const { programs, maps } = choosing7();
    maps[name].setMany([0, 7].map((key) => [key, 10]));

    programs[`bump_${name}`].run();

    expect([maps[name].get(0), maps[name].get(7)]).toEqual([10, 11]);
  });

  test('later runs do not read the whole map', () => {
    const { programs } = choosing7();
    programs[`bump_${name}`].run();
    const read = wholeReads();

    programs[`bump_${name}`].run();

    expect(read()).not.toContain(name);
  });
});

test.each(['hash', 'lru', 'percpu_hash'])('a key that the undone run added to a large %s is gone', (name) => {
  const { programs, maps } = choosing7();

  programs[`bump_${name}`].run();

  expect(maps[name].keys()).toEqual([7]);
});

test.each(['percpu_array', 'percpu_hash'])("every CPU's value in a large %s is put back", (name) => {
  const { programs, maps } = choosing7();
  maps[name].set(0, 10);
  const before = maps[name].get(0);

  programs[`bump_${name}`].run();

  expect(maps[name].get(0)).toEqual(before);
});

test.each(['hash', 'percpu_hash'])('a key that the undone run deleted from a large %s is back', (name) => {
  const { programs, maps } = choosing7();
  maps[name].set(0, 10);
  const before = maps[name].entries();

  programs[`drop_${name}`].run();

  expect(maps[name].entries()).toEqual(before);
});

test('a large inner map is put back without being read whole', () => {
  const { programs, maps } = choosing7();
  const inner = maps.outer.createInner();
  maps.outer.set(0, inner);
  const read = wholeReads();

  programs.bump_inner.run();

  expect(read()).not.toContain(inner.name);
  expect(inner.entries()).toEqual([[7, 1]]);
});

test('a map that a function gets through memory is put back', () => {
  const { programs, maps } = choosing7();

  programs.bump_unknown.run();

  expect(maps.hash.entries()).toEqual([[7, 1]]);
});

test('so is one whose lookups are spied on', () => {
  const { programs, maps } = choosing7({ spy: ['bpf_map_lookup_elem'], programs: ['bump_array'] });

  programs.bump_array.run();

  expect([maps.array.get(0), maps.array.get(7)]).toEqual([0, 1]);
});

test('so is one that the program walks', () => {
  const { programs, maps } = choosing7();
  maps.hash.set(3, 10);

  programs.walk.run();

  expect(maps.hash.get(3)).toBe(11);
});

test('what an earlier run changed stays', () => {
  const { programs, maps, mocks } = choosing7();
  mocks.choose.mockImplementationOnce(() => 0);

  programs.bump_array.run();
  programs.bump_array.run();

  expect([maps.array.get(0), maps.array.get(7)]).toEqual([1, 1]);
});

test('a run that touches more than the journal holds is refused', () => {
  expect(() => choosing7().programs.sweep.run()).toThrow('it used more map entries than fit in 8 MiB');
});

test('a run that may have evicted from a large LRU map is refused', () => {
  expect(() => choosing7().programs.flood.run()).toThrow('map lru may have evicted an entry');
});
