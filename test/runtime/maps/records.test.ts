import { expect, onTestFinished, test, vi } from 'vitest';
import { bytesOf, openSpec, skipIfIncapable } from '../../../src/index.js';

skipIfIncapable();
const spec = openSpec(new URL('./records.bpf.c', import.meta.url));

function sent(...bytes: number[]) {
  const { programs, maps } = spec.load({ variables: { record: bytes } });
  programs.send.run({ ctx: { mark: bytes.length } });
  return maps.ring;
}

test('a partial record is the start of its type, and the rest is zero', () => {
  expect(sent(1, 0, 2, 0, 3).read('large', { partial: true })).toEqual([{ kind: 1, words: [2, 3, 0, 0], last: 0 }]);
});

test('the error for a short record names the option partial', () => {
  expect(() => sent(1, 0).read('large')).toThrow('record 0 has 2. Nothing was drained. Pass { partial: true }');
});

test('a record longer than its type is refused with partial too', () => {
  expect(() => sent(1, 0, 0, 0, 0).read('__u32', { partial: true })).toThrow('record 0 has 5');
});

test('a misspelt option is refused', () => {
  expect(() => sent(1).read('large', { partal: true } as object)).toThrow('Did you mean partial?');
});

test('a flexible array inside members gets the remaining bytes', () => {
  expect(sent(1, 0, 2, 0, 3, 0, 4, 0, 5, 0).read('nested')).toEqual([
    { kind: 1, inner: { flags: 2, body: { length: 3, words: [4, 5] } } },
  ]);
});

test('each flexible array of a union at the end gets them', () => {
  expect(sent(1, 0, 65, 66).read('either')).toEqual([{ kind: 1, text: 'AB', words: [0x4241] }]);
});

test('a record may end inside the array of bytes that ends a member', () => {
  expect(sent(1, 0, 2, 0, 65, 66).read('named')).toEqual([{ kind: 1, file: { length: 2, path: 'AB' } }]);
});

test('a flexible array of char keeps the bytes after a NUL', () => {
  expect(bytesOf(sent(1, 0, 0, 7).read('either')[0], 'text')).toEqual(Uint8Array.of(0, 7));
});

test('the cost of a program can be measured beside a ring buffer that names its records', () => {
  expect(spec.load().programs.send.stats.verifiedInstructions).toBeGreaterThan(5);
});

test('under EBPFTEST_STRICT a full ring buffer fails one read, and the next gives its records', () => {
  vi.stubEnv('EBPFTEST_STRICT', '1');
  onTestFinished(() => void vi.unstubAllEnvs());
  const { programs, maps } = spec.load();
  programs.send.run({ ctx: { mark: 8 }, repeat: 300 });

  expect(() => maps.ring.read()).toThrow(expect.objectContaining({ code: 'ERR_UNCHECKED' }));
  // A record takes 16 bytes with its header, and the kernel never fills the last byte.
  expect(maps.ring.read()).toHaveLength(255);
});
