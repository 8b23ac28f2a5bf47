import { expect, test } from 'vitest';
import { variablesOf } from '../../src/object/declarations.js';
import { readObject } from '../../src/object/read.js';
import { differences } from '../../src/values/compare.js';
import { encode } from '../../src/values/encode.js';
import { compileText } from '../support/objects.js';

const { type } = variablesOf(readObject(compileText('struct { long one; __u64 many[2]; } wide;')))[0];
const bytes = encode(type, { one: -1, many: [4, 5] }, 'wide');
const matches = (fields: object) => differences(type, bytes, expect.objectContaining(fields), 'wide').length === 0;

test.each([
  { one: expect.toBeOneOf([-1, 2]), result: true },
  { one: expect.toBeOneOf([1, 2]), result: false },
  { one: expect.not.toBeOneOf([-1, 2]), result: false },
  { one: expect.not.toBeOneOf([1, 2]), result: true },
])('toBeOneOf compares numbers with a 64-bit integer: case %#', ({ one, result }) => {
  expect(matches({ one })).toBe(result);
});

test.each([
  { many: expect.arrayContaining([5, 4]), result: true },
  { many: expect.arrayContaining([5, 6]), result: false },
  { many: expect.not.arrayContaining([5]), result: false },
  { many: expect.not.arrayContaining([6]), result: true },
])('arrayContaining compares numbers with 64-bit elements: case %#', ({ many, result }) => {
  expect(matches({ many })).toBe(result);
});

test('an option that the type cannot hold is an error', () => {
  expect(() => matches({ one: expect.toBeOneOf([-1, 'x']) })).toThrow('wide.one');
});
