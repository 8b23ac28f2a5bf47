/** Each row of the table in docs/values.md, on types that clang describes. */
import { describe, expect, test } from 'vitest';
import { variablesOf } from '../../src/object/declarations.js';
import { readObject } from '../../src/object/read.js';
import { toHex } from '../../src/support/bytes.js';
import { checkComparable, differences, formatDifferences } from '../../src/values/compare.js';
import { decode } from '../../src/values/decode.js';
import { encode, encodeInto, encodePatch } from '../../src/values/encode.js';
import { add } from '../../src/values/sum.js';
import { ANY } from '../../src/values/value.js';
import { compileText } from '../support/objects.js';

const object = readObject(
  compileText(`
  typedef __be16 port_t;
  __u8 u8; __s8 s8; __u32 u32; __s32 s32; __u64 u64; __s64 s64; unsigned __int128 u128;
  __be16 be16; __be32 be32; __be64 be64; volatile port_t port; bool flag; float single;
  enum colour { RED, GREEN = 7 } colour;
  enum result { FAILED = -1, FINE } result;
  char text[4]; __u8 bytes[4], mac[6], v6[16]; __be32 words[4]; __s16 shorts[3];
  struct { __u64 high, low; } halves;
  struct { unsigned a : 3; int b : 5; bool c : 1; __u64 d : 40; } __attribute__((packed)) bits;
  struct { void *p; } holder;
  struct { __u8 a; __u32 b; } padded;
  struct { __u8 a; struct { __u8 b; union { __u8 c, d; }; }; } flat;
  union { __u32 word; __u8 parts[4]; } both;
  union { __u8 first; char name[4]; } named;
  struct sample { __u8 grid[2][2]; __u64 big; char name[4]; } sample;
  struct { __u8 __proto__, constructor; } awkward;`),
);
const types = Object.fromEntries(variablesOf(object).map(({ name, type }) => [name, type]));
const hex = (text: string) => Uint8Array.from(Buffer.from(text.replaceAll(' ', ''), 'hex'));
const V6 = '20010db8 00000000 00000000 00000001';

test.each<[string, string, unknown]>([
  ['u8', 'ff', 255],
  ['s8', '80', -128],
  ['u32', 'ffffffff', 4294967295],
  ['s32', 'feffffff', -2],
  ['u64', 'ffffffffffffffff', 2n ** 64n - 1n],
  ['s64', '0000000000000080', -(2n ** 63n)],
  ['u128', '01000000 00000000 00000000 00000080', 2n ** 127n + 1n],
  ['be16', '0050', 80],
  ['port', '01bb', 443],
  ['be32', '0a000001', 0x0a000001],
  ['be64', '0000000000000102', 258n],
  ['flag', '01', true],
  ['single', '0000c03f', 1.5],
  ['colour', '07000000', 7],
  ['result', 'ffffffff', -1],
  ['text', '61620000', 'ab'],
  ['text', '61626364', 'abcd'],
  ['text', 'c3a90000', 'é'],
  ['text', 'e9610000', '\udce9a'],
  ['bytes', '01020304', Uint8Array.of(1, 2, 3, 4)],
  ['shorts', '0100 ffff 0000', [1, -1, 0]],
  ['bits', 'fd 03 00 00 00 00 01', { a: 5, b: -1, c: true, d: 2 ** 39 + 1 }],
  ['holder', '1000000000000000', { p: 16n }],
  ['flat', '010203', { a: 1, b: 2, c: 3, d: 3 }],
  ['both', '01020000', { word: 513, parts: Uint8Array.of(1, 2, 0, 0) }],
  ['awkward', '0102', JSON.parse('{ "__proto__": 1, "constructor": 2 }')],
])('%s holding %s reads as %o, and is written so', (name, bytes, value) => {
  expect(decode(types[name], hex(bytes))).toEqual(value);
  expect(encode(types[name], value, name)).toEqual(hex(bytes));
  expect(encode(types[name], hex(bytes), name)).toEqual(hex(bytes));
  expect(differences(types[name], hex(bytes), value, name)).toEqual([]);
  expect(differences(types[name], hex(bytes).fill(0), value, name)).not.toEqual([]);
});

test.each<[string, unknown, string]>([
  ['u8', 7n, '07'],
  ['u64', 2 ** 53 - 1, 'ffffffffffff1f00'],
  ['s64', -1, 'ffffffffffffffff'],
  ['be64', 1, '0000000000000001'],
  ['u32', '10.0.0.1', '0a000001'],
  ['be32', '10.0.0.1', '0a000001'],
  ['s32', '10.0.0.255', '0a0000ff'],
  ['colour', 'GREEN', '07000000'],
  ['result', 'FAILED', 'ffffffff'],
  ['bytes', [1, 2], '01020000'],
  ['mac', '02:00:5E:10:00:ff', '02005e1000ff'],
  ['v6', '2001:db8::1', V6],
  ['words', '2001:db8::1', V6],
  ['halves', '2001:db8::1', V6],
  ['v6', '::ffff:1.2.3.4', '00000000 00000000 0000ffff 01020304'],
  ['v6', '::1.2.3.4', '00000000 00000000 00000000 01020304'],
  ['shorts', [1], '0100 0000 0000'],
  ['bits', { b: 1n }, '08 00 00 00 00 00 00'],
  ['holder', { p: 16 }, '1000000000000000'],
  ['padded', { b: 1, a: undefined }, '00000000 01000000'],
  ['both', { parts: [0, 1] }, '00010000'],
])('%s also accepts %o', (name, value, bytes) => {
  expect(encode(types[name], value, name)).toEqual(hex(bytes));
  expect(differences(types[name], hex(bytes), value, name)).toEqual([]);
  expect(differences(types[name], hex(bytes).fill(0), value, name)).not.toEqual([]);
});

test.each<[string, unknown, string]>([
  ['u8', 256, 'u8: 256 is out of range for __u8 (0 to 255).'],
  ['u32', -1, 'out of range'],
  ['s32', 2 ** 31, 'out of range'],
  ['u64', 2n ** 64n, 'out of range'],
  ['u64', 2 ** 53, 'Use a bigint'],
  ['u32', 1.5, 'is not an integer'],
  ['u32', NaN, 'is not an integer'],
  ['u32', '7', 'is not an integer or an IPv4 address'],
  ['u32', '10.0.0.256', 'is not an integer or an IPv4 address'],
  ['u64', '10.0.0.1', 'is not an integer'],
  ['u32', true, 'is not an integer'],
  ['u32', null, 'is not an integer'],
  ['u32', undefined, 'is not an integer'],
  ['u32', new Uint8Array(3), 'does not fit __u32, which has 4 bytes'],
  ['flag', 2, 'out of range'],
  ['single', 1e40, 'out of range'],
  ['colour', 'GREN', 'GREEN'],
  ['text', 'abcde', 'too long for char[4]'],
  ['text', 'ééé', 'it has 6 bytes'],
  ['mac', '02:00:5e:10:00', 'is not a MAC address'],
  ['v6', '10.0.0.1', 'is not an IPv6 address'],
  ['shorts', [1, 2, 3, 4], 'too many'],
  ['shorts', {}, 'is not an array'],
  ['bits', { a: 8 }, 'bits.a: 8 is out of range for a 3-bit field (0 to 7).'],
  ['bits', { b: 16 }, '(-16 to 15)'],
  ['sample', { grid: [[], [300]] }, 'sample.grid[1][0]: 300 is out of range'],
  ['sample', { gird: [] }, 'sample.gird: struct sample has no such field'],
  ['sample', [], 'is not an object'],
  ['sample', new Map([['big', 1]]), 'is not an object'],
])('%s refuses %o, to write and to compare', (name, value, message) => {
  expect(() => encode(types[name], value, name)).toThrow(message);
  expect(() => checkComparable(types[name], value, name)).toThrow(message);
});

test('members of a union must agree', () => {
  const value = { word: 1, parts: [2] };
  expect(() => encode(types.both, value, 'both')).toThrow('another member of the same union');
  expect(() => encodeInto(Buffer.alloc(4), 0, types.both, value, 'both')).toThrow('another member of the same union');
});

test('a matcher cannot be written', () => {
  expect(() => encode(types.sample, { big: ANY }, 'sample')).toThrow('sample.big: ANY only matches values');
});

test('a patch covers the bits of the given fields alone', () => {
  expect(toHex(encodePatch(types.bits, { b: 0 }, 'bits').mask)).toBe('f8000000000000');
  expect(toHex(encodePatch(types.padded, { b: 1 }, 'padded').mask)).toBe('00000000ffffffff');
});

test('what is read shares no memory with its source', () => {
  const source = Buffer.of(1, 2, 3, 4);
  const value = decode(types.bytes, source);
  source.fill(0);
  expect(value).toStrictEqual(Uint8Array.of(1, 2, 3, 4));
});

test('values add up field by field, without wrapping', () => {
  expect(add({ a: 255, b: [2n ** 64n - 1n] }, { a: 1, b: [1n] }, 'x')).toEqual({ a: 256, b: [2n ** 64n] });
  expect(() => add({ name: 'a' }, { name: 'b' }, 'x')).toThrow('Cannot add up x.name');
});

describe('a comparison', () => {
  const sample = '00000900 00000000 0400000000000000 61000000 00000000';
  test.each<[string, string, unknown, string[]]>([
    ['sample', sample, { big: 4, name: 'a' }, ['x.grid[1]']],
    ['sample', sample, { grid: [[], [8]], big: 5n }, ['x.grid[1][0]', 'x.big', 'x.name']],
    ['sample', sample, { grid: ANY, big: expect.any(BigInt), name: expect.stringMatching(/^a/) }, []],
    ['sample', sample, expect.objectContaining({ big: 4 }), []],
    ['sample', sample, expect.objectContaining({ big: 5 }), ['x.big']],
    ['sample', sample, expect.not.objectContaining({ big: 4n }), ['x']],
    ['sample', sample, expect.not.objectContaining({ big: 4 }), ['x']],
    ['sample', sample, expect.not.objectContaining({ big: 5 }), []],
    ['padded', '01ffffff 00000000', { a: 1 }, []],
    ['text', '6100ffff', 'a', []],
    ['text', '61006300', 'a\0b', ['x']],
    ['text', '6100ffff', Uint8Array.of(0x61), ['x']],
    ['flag', '02', true, []],
    ['bits', '09 00 00 00 00 00 00', { a: 1 }, ['x.b']],
    ['both', '01020000', { parts: [1, 2] }, []],
    ['both', '01020000', { parts: [1] }, ['x.word']],
    ['named', '61620000', { first: 0x61 }, ['x.name']],
  ])('of %s holding %s with %o differs at %j', (name, bytes, expected, paths) => {
    expect(differences(types[name], hex(bytes), expected, 'x').map(({ path }) => path)).toEqual(paths);
  });

  test('refuses a misspelt field inside a matcher', () => {
    for (const matcher of [expect.objectContaining({ bog: 1 }), expect.not.objectContaining({ bog: 1 })]) {
      expect(() => checkComparable(types.sample, matcher, 'x')).toThrow('no such field');
    }
  });

  test('is shown by field', () => {
    const found = differences(types.padded, hex('01000000 02000000'), { a: 1, b: 3 }, 'x');
    expect(formatDifferences(found)).toBe('- x.b: 3\n+ x.b: 2');
  });
});
