import { expect, test } from 'vitest';
import { bytesOf, openSpec, skipIfIncapable } from '../../../src/index.js';

skipIfIncapable();
const spec = openSpec(new URL('./bytes.bpf.c', import.meta.url));
const BYTES = Uint8Array.of(65, 66, 0, 7);

test.each(['tapes', 'texts'])('a value of %s that is read and written back keeps the bytes after its NUL', (name) => {
  const map = spec.load().maps[name];
  map.set(0, BYTES);

  map.set(0, map.get(0));

  expect(map.bytes(0)).toEqual(BYTES);
});

test('a string that was not read from there replaces all the bytes', () => {
  const { texts } = spec.load().maps;
  texts.set(0, BYTES);

  texts.set(0, 'AB');

  expect(texts.bytes(0)).toEqual(Uint8Array.of(65, 66, 0, 0));
});

test('a variable that is read and written back keeps them', () => {
  const { text } = spec.load({ variables: { text: BYTES } }).variables;

  text.set(text.get());

  expect(text.bytes()).toEqual(BYTES);
});

test('entries() and setMany() copy a key whole', () => {
  const [from, to] = [spec.load().maps.names, spec.load().maps.names];
  from.set(BYTES, 9);

  to.setMany(from.entries());

  expect(to.get(BYTES)).toBe(9);
});

test('a value of entries() that is written back keeps the bytes after its NUL', () => {
  const { texts } = spec.load().maps;
  texts.set(0, BYTES);

  for (const [key, value] of texts.entries()) texts.set(key, value);

  expect(texts.bytes(0)).toEqual(BYTES);
});

test.each(['keys', 'entries'])('the string of a key from %s() is refused where it would miss that key', (list) => {
  const { names } = spec.load().maps;
  names.set(BYTES, 9);

  names[list]();

  expect(() => names.has('AB')).toThrow('has a key that reads as "AB", but has more bytes after its NUL');
  expect(names.has('AB\0')).toBe(false);
});

test('a string finds its own key beside one with more bytes', () => {
  const { names } = spec.load().maps;
  names.set(BYTES, 9);
  names.set('AB', 1);

  names.keys();

  expect(names.get('AB')).toBe(1);
});

test('bytesOf gives a key of keys()', () => {
  const { names } = spec.load().maps;
  names.set(BYTES, 9);

  expect(bytesOf(names.keys(), 0)).toEqual(BYTES);
});

test('bytes() gives undefined for a missing key', () => {
  expect(spec.load().maps.tapes.bytes(1)).toBeUndefined();
});

test("bytes() of a per-CPU map gives each CPU's, without padding", () => {
  const { counts } = spec.load().maps;
  counts.set(0, 5);

  expect(counts.bytes(0)).toEqual(counts.get(0)!.map(() => Uint8Array.of(5, 0, 0, 0)));
});

test("set() with a CPU leaves the other CPUs' values", () => {
  const { counts } = spec.load().maps;
  counts.set(0, 5);

  counts.set(0, 6, { cpu: 0 });

  expect(counts.get(0)).toEqual(counts.get(0)!.map((_, cpu) => (cpu === 0 ? 6 : 5)));
});

test('set() with a CPU is refused for a map that all CPUs share', () => {
  expect(() => spec.load().maps.tapes.set(0, {}, { cpu: 0 })).toThrow('it is of the type hash, which all CPUs share');
});
