/** A called function may write only to what the test gave it. */
import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';

skipIfIncapable();

const spec = openSpec(new URL('./overruns.bpf.c', import.meta.url));
const { put, put_text, end_text, put_beyond, put_pair, put_word, put_inside, put_body, put_next, peek, punch } =
  spec.load({
    call: [
      'put',
      'put_text',
      'end_text',
      'put_beyond',
      'put_pair',
      'put_word',
      'put_inside',
      'put_body',
      'put_next',
      'peek',
      'punch',
    ],
  }).functions;
const { swap, counted_swap, move, set_bit, clear_bit, flip_bit } = spec.load({
  call: ['swap', 'counted_swap', 'move', 'set_bit', 'clear_bit', 'flip_bit'],
}).functions;

test('a write to the last byte is no overrun', () => {
  const bytes = new Uint8Array(6);
  put(bytes, 5, 9);
  expect(bytes).toEqual(Uint8Array.of(0, 0, 0, 0, 0, 9));
});

test('a write of any byte past the end is an error', () => {
  for (let byte = 0; byte < 256; byte++) {
    expect(() => put(new Uint8Array(6), 6, byte)).toThrow(
      'put() wrote past the end of bytes: it was given 6 bytes, and wrote at offset 6.',
    );
  }
});

test.each([
  { what: 'far past the end', write: () => put(new Uint8Array(6), 8000, 0), message: /offset 8000/ },
  { what: 'before the start', write: () => put(new Uint8Array(6), -1, 0), message: /before the start of bytes/ },
  { what: 'past a string', write: () => put_text('abc', 4), message: /past the end of text/ },
  { what: 'of a NUL past a string', write: () => end_text('abc', 4), message: /past the end of text/ },
  { what: 'past a struct', write: () => put_pair({}, 1), message: /8 bytes of struct pair.* offsets 12 to 15/ },
  { what: 'past an array', write: () => put_pair([{}, {}], 2), message: /past the end of pairs/ },
  { what: 'past a number', write: () => put_word({ value: 1 }), message: /past the end of word/ },
  { what: "past a member's bytes", write: () => put_inside({ bytes: new Uint8Array(2) }, 2), message: /holder\.bytes/ },
  { what: 'past a flexible array', write: () => put_body({ body: [0, 0] }, 2), message: /past the end of message/ },
  { what: 'past a struct of pointers', write: () => put_next({}, {}), message: /past the end of second/ },
  { what: 'past the only such struct', write: () => put_beyond({ pair: {} }), message: /past the end of a struct/ },
])('a write $what is an error', ({ write, message }) => {
  expect(write).toThrow(message);
});

test.each([
  { what: 'a swap of 8 bytes of 6', write: () => swap(new Uint8Array(6), new Uint8Array(6)) },
  { what: 'that swap in a function with effects', write: () => counted_swap(new Uint8Array(6), new Uint8Array(6)) },
  { what: 'a move within one guard', write: () => move(new Uint8Array(6), 6, 7) },
])('$what is an overrun', ({ write }) => {
  expect(write).toThrow(/past the end/);
});

test.each([32, 33, 34, 35, 36, 37, 38, 39])('setting or clearing bit %i of 32 is an overrun', (bit) => {
  for (const change of [set_bit, clear_bit])
    expect(() => change(new Uint8Array(4), bit)).toThrow(/past the end of bits.* offset 4/);
});

test('a call has its effects once', () => {
  const { functions, variables, maps, mocks, printed } = spec.load({
    call: ['counted_swap', 'put_tallied', 'put_asked', 'put_printed'],
    spy: ['next_byte'],
    printk: true,
  });
  const bits = new Uint8Array(1);

  flip_bit(bits, 1);
  functions.counted_swap(new Uint8Array(8), new Uint8Array(8));
  for (const name of ['put_tallied', 'put_asked', 'put_printed']) functions[name]!(new Uint8Array(1));

  expect([bits[0], variables.swaps.get(), maps.tally.get(0), printed()]).toEqual([2, 1, 1, ['was 0']]);
  expect(mocks.next_byte).toHaveBeenCalledOnce();
});

test('a flexible array has the length that the test gives it', () => {
  const message = { body: new Uint8Array(3) };
  put_body(message, 2);
  expect(message.body).toEqual(Uint8Array.of(0, 0, 1));
});

test('an overrun leaves the argument as it was', () => {
  const word = { value: 1 };
  expect(() => put_word(word)).toThrow();
  expect(word).toEqual({ value: 1 });
});

test('a function that only reads finds zeros past the end', () => {
  expect(peek(Uint8Array.of(1), 1)).toBe(0);
});

test('bytes that are given for an array of char stay bytes', () => {
  const tape = { cells: Uint8Array.of(1, 0, 0, 4) };
  punch(tape);
  expect(tape.cells).toEqual(Uint8Array.of(1, 0, 7, 4));
});

test('one constant may stand in two members', () => {
  const zeros = new Uint8Array(2);
  const tape = { from: zeros, to: zeros };
  punch(tape);
  expect([tape.from, tape.to]).toEqual([Uint8Array.of(0, 0), Uint8Array.of(1, 0)]);
});
