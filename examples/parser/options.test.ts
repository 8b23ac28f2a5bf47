/** A parser in C, called with no wrapper, and held to a model in TypeScript. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from 'ebpftest';

skipIfIncapable();
const { functions } = openSpec(new URL('./options.bpf.c', import.meta.url)).load({ call: ['find_mss'] });

type Outcome = number | 'absent' | 'malformed';

function inC(options: Uint8Array): Outcome {
  const mss = { value: 0 };
  const result = functions.find_mss(options, null, mss);
  return result === 0 ? mss.value : result === -1 ? 'absent' : 'malformed';
}

function model([kind, ...rest]: number[], optionsLeft = 12): Outcome {
  if (optionsLeft === 0 || !kind) return 'absent';
  if (kind === 1) return model(rest, optionsLeft - 1);
  const [length = 0, high = 0, low] = rest;
  if (length < 2) return 'malformed';
  if (kind !== 2) return model(rest.slice(length - 1), optionsLeft - 1);
  return length === 4 && low !== undefined ? high * 256 + low : 'malformed';
}

test.each([
  { options: [2, 4, 0x05, 0xb4], outcome: 1460 },
  { options: [1, 1, 4, 2, 2, 4, 0x02, 0x18], outcome: 536 },
  { options: [], outcome: 'absent' },
  { options: [0, 2, 4, 0x05, 0xb4], outcome: 'absent' },
  { options: [2, 4, 0x05], outcome: 'malformed' },
  { options: [8, 0], outcome: 'malformed' },
])('$options gives $outcome', ({ options, outcome }) => {
  expect(inC(Uint8Array.from(options))).toBe(outcome);
});

test('agrees with the model on any options', () => {
  const byte = fc.nat(255);
  const option = fc.oneof(fc.constant([1]), fc.tuple(fc.constant(2), fc.constant(4), byte, byte), fc.array(fc.nat(5)));
  const agrees = fc.property(fc.array(option), fc.nat(40), (options, length) => {
    const bytes = options.flat().slice(0, length);
    expect(inC(Uint8Array.from(bytes))).toBe(model(bytes));
  });
  fc.assert(agrees, { seed: 1, numRuns: 1000 });
});
