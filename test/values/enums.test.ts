import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { openSpec } from '../../src/index.js';
import { objectOf } from '../support/bpf.js';
import { scratch } from '../support/scratch.js';

const path = fileURLToPath(new URL('./enums.bpf.c', import.meta.url));

const ROWS = [
  { variable: 'wide', name: 'EXTENDED', value: 2 ** 40 },
  { variable: 'full', name: 'EVERY', value: 0xffffffff },
  { variable: 'top', name: 'TOP', value: 2n ** 64n - 1n },
  { variable: 'low', name: 'LOW', value: -100_000 },
  { variable: 'deep', name: 'DEEP', value: -(2 ** 40) },
  { variable: 'mixed', name: 'ALL_ONES', value: 0xffffffff },
  { variable: 'small', name: 'SMALL', value: -1 },
  { variable: 'nameless', name: 'NAMELESS', value: -5000 },
];

describe.each([
  { from: 'C with clang 14', spec: openSpec(path, { clang: 'clang-14' }) },
  { from: 'an object with DWARF 4', spec: openSpec(objectOf(path, { clang: 'clang-14', flags: ['-gdwarf-4'] })) },
  { from: 'C with clang 19', spec: openSpec(path, { clang: 'clang-19' }) },
])('from $from', ({ spec }) => {
  test.each(ROWS)('$name reads as $value', ({ variable, value }) => {
    expect(spec.load().variables[variable].get()).toBe(value);
  });

  test.each(ROWS)('$name is written as clang writes it', ({ variable, name }) => {
    const target = spec.load().variables[variable];
    const initial = target.bytes();
    target.set(0);

    target.set(name);

    expect(target.bytes()).toEqual(initial);
  });

  test('spec.enums has a wide value whole', () => {
    expect(spec.enums.wide.EXTENDED).toBe(2 ** 40);
  });
});

test("a wide enumerator's name is refused where clang 14's DWARF was stripped", () => {
  const stripped = join(scratch(), 'stripped.o');
  writeFileSync(stripped, objectOf(path, { clang: 'clang-14' }));
  execFileSync('llvm-strip', ['-g', stripped]);

  expect(() => openSpec(stripped).load().variables.wide.set('EXTENDED')).toThrow('keeps only 32 bits');
});
