import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';

skipIfIncapable();
const spec = openSpec(new URL('./sizes.bpf.c', import.meta.url));
const flows = { maxEntries: 1024 };
const stacks = { maxEntries: 1024, valueSize: 1016 };

test('a perf event array may name the type of its records, and no key', () => {
  const { programs, maps } = spec.load({ maps: { flows, stacks } });

  programs.report.run({ data: new Uint8Array(60), ctx: { mark: 6 } });

  expect(maps.samples.read('sample')).toEqual([{ mark: 6, length: 60 }]);
});

test('the error for a map with no max_entries names the option', () => {
  expect(() => spec.load({ maps: { stacks } })).toThrow(
    'map flows declares no max_entries, and leaves that to its loader. Give it, as in load({ maps: { flows: { maxEntries: 1024 } } }).',
  );
});

test('it names both sizes where both are missing', () => {
  expect(() => spec.load({ maps: { flows } })).toThrow('{ stacks: { maxEntries: 1024, valueSize: 1016 } }');
});

test('a map that no loaded program needs gives that advice when it is used', () => {
  expect(() => spec.load({ programs: ['report'] }).maps.flows.get(0)).toThrow('{ flows: { maxEntries: 1024 } }');
});
