/** Calls of functions whose callers tell nothing, from source and from an object, and the advice when one is refused. */
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { bothWays } from '../support/bpf.js';

skipIfIncapable();

const call = ['length_of', 'first_byte', 'next_byte', 'count_up', 'fill', 'unchecked', 'pull', 'release', 'number_in'];

describe.each(bothWays(fileURLToPath(new URL('./objects.bpf.c', import.meta.url))))('from $from', ({ open }) => {
  const { functions } = open().load({ call });

  test('a void pointer takes the context', () => {
    expect(functions.length_of({ data: new Uint8Array(60) })).toBe(60);
  });

  test('data and data_end take a packet and null', () => {
    expect([functions.first_byte(Uint8Array.of(7), null), functions.first_byte(new Uint8Array(), null)]).toEqual([
      7, -1,
    ]);
  });

  test('a cursor moves along its packet', () => {
    const span = { pos: Uint8Array.of(4, 5) };
    expect([1, 2, 3].map(() => functions.next_byte(span))).toEqual([4, 5, -1]);
  });

  test('a pointer in a struct takes what it points to', () => {
    expect(functions.count_up({ count: { seen: 1 } })).toBe(2);
  });

  test('a write past the given bytes is an error', () => {
    expect(() => functions.fill(new Uint8Array(1))).toThrow('wrote past the end of bytes');
  });

  test.each([
    { make: () => functions.number_in(new Uint8Array(8)), advice: 'Pass a map, as maps.NAME, for table.' },
    { make: () => functions.pull(new Uint8Array(8)), advice: 'Pass what run() takes, such as {}, for frame.' },
    { make: () => functions.count_up({}), advice: 'null was given for holder.count.' },
    { make: () => functions.count_up({ count: 8n }), advice: 'a bare address was given for holder.count.' },
    { make: () => functions.unchecked(new Uint8Array(9), null), advice: 'It reads past the 9 bytes of its packet' },
    { make: () => functions.release({}), advice: "load({ mock: ['bpf_sk_release'] })" },
  ])('a refusal says: $advice', ({ make, advice }) => {
    expect(make).toThrow(advice);
  });
});
