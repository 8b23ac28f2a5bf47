import fc from 'fast-check';
import { expect, test } from 'vitest';
import { arrayOf, bigEndian, signed, structOf, unsigned } from '../../src/object/ctype.js';
import { encode } from '../../src/values/encode.js';
import { quickEncoderOf } from '../../src/values/quick-encode.js';

const inner = structOf('inner', 16, { a: [0, bigEndian(8)], b: [8, signed(8)] });
const outer = structOf('outer', 32, {
  a: [0, signed(1)],
  b: [2, bigEndian(2)],
  c: [4, unsigned(4)],
  'd"]': [8, inner],
  e: [24, arrayOf(unsigned(4), 2)],
});

const edge = fc.tuple(fc.constantFrom(0, 7, 8, 16, 31, 32, 53, 63, 64), fc.bigInt(-1n, 1n));
const big = edge.map(([bits, step]) => 2n ** BigInt(bits) + step);
const leaf = fc.oneof(fc.nat(127), big, big.map(Number), fc.constantFrom(-1, 0.5, '1', null, undefined, true));
const some = (fields: Record<string, fc.Arbitrary<unknown>>) =>
  fc
    .tuple(fc.record(fields), fc.subarray(Object.keys(fields), { maxLength: 2 }))
    .map(([all, kept]) => Object.fromEntries(kept.map((name) => [name, all[name]])));

test('what the quick encoder takes, it writes as the full one does', () => {
  const values = some({ a: leaf, b: leaf, c: leaf, 'd"]': some({ a: leaf, b: leaf, x: leaf }), e: leaf, x: leaf });
  const taken = fc.sample(values, { seed: 1, numRuns: 3000 }).filter((value) => {
    const bytes = new Uint8Array(outer.size + 3);
    if (!quickEncoderOf(outer)(bytes, 3, value)) return false;
    expect(bytes.subarray(3)).toEqual(encode(outer, value, 'value'));
    return Object.keys(value).length > 0;
  });
  expect(taken.length).toBeGreaterThan(100);
});
