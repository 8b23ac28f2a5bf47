/** Which recorded calls an expectation's arguments fit. No kernel is needed. */
import { expect, test } from 'vitest';
import { callDifferences } from '../../src/mock/matching.js';
import { ANY } from '../../src/values/value.js';
import { mockOfCharge } from './recorded-calls.js';

const { mock, recordOf } = mockOfCharge();
const call = recordOf(42, { port: 23, proto: 6 });

test.each([
  { what: 'ANY', args: [ANY, ANY] },
  { what: 'a bigint', args: [42n, ANY] },
  { what: 'a number, for a 64-bit argument', args: [42, ANY] },
  { what: 'the fields that are not zero', args: [ANY, { port: 23, proto: 6 }] },
  { what: 'ANY in a field', args: [ANY, { port: ANY, proto: 6 }] },
  { what: 'some fields, in objectContaining', args: [ANY, expect.objectContaining({ port: 23 })] },
])('a call fits $what', ({ args }) => {
  expect(callDifferences(call, args)).toEqual([]);
});

test.each([
  { what: 'another number', args: [41, ANY], paths: ['cost'] },
  { what: 'an omitted field that is not zero', args: [ANY, { port: 23 }], paths: ['flow.proto'] },
  { what: 'null, for a pointer that is not', args: [ANY, null], paths: ['flow'] },
  { what: 'two wrong arguments', args: [0, { port: 22, proto: 6 }], paths: ['cost', 'flow.port'] },
])('a call differs from $what at $paths', ({ args, paths }) => {
  expect(callDifferences(call, args).map(({ path }) => path)).toEqual(paths);
});

test('a null pointer fits null', () => {
  expect(callDifferences(recordOf(1, null), [ANY, null])).toEqual([]);
});

test('a null pointer does not fit a struct of zeros', () => {
  expect(callDifferences(recordOf(1, null), [ANY, {}])).toHaveLength(1);
});

test.each([
  { what: 'too few arguments', args: [1], message: /takes 2 arguments/ },
  { what: 'a number out of range', args: [-1, ANY], message: /cost: -1/ },
  { what: 'a misspelt field', args: [ANY, { prot: 6 }], message: /Did you mean/ },
])('an expectation with $what is refused, as no call could fit it', ({ args, message }) => {
  expect(() => mock.expect(args)).toThrow(message);
});
