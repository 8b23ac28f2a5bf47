import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeInstructions, encodeInstructions } from '../../../src/object/instruction-codec.js';
import { Code } from '../../../src/object/instruction.js';
import type { BpfObject } from '../../../src/object/model.js';
import { flowOf } from '../../../src/rewrite/analysis/flow.js';
import { fuzzing } from '../../support/fuzz.js';

/** Moves, additions, loads, stores, jumps and calls, which make loops over the stack likely. */
const COMMON = [0xbf, 0xbf, 0xb7, 0x07, 0x07, 0x0f, 0x79, 0x7b, 0x7a, 0xdb, 0x15, 0x2d, 0x05, 0x85, 0x95];
const register = fc.oneof({ weight: 9, arbitrary: fc.constantFrom(0, 1, 2, 6, 10) }, fc.nat(15));
const small = fc.oneof(fc.integer({ min: -16, max: 8 }), fc.constantFrom(-8, -16, 1));
const code = fc
  .array(
    fc.record({
      code: fc.oneof({ weight: 9, arbitrary: fc.constantFrom(...COMMON) }, fc.nat(255)),
      dst: register,
      src: register,
      off: small,
      imm: fc.oneof({ weight: 9, arbitrary: small }, fc.integer()),
    }),
    { minLength: 1, maxLength: 60, size: 'max' },
  )
  .map((instructions) => encodeInstructions(instructions));

const object: BpfObject = { functions: new Map(), sections: [], symbols: [], pointers: [], btf: undefined };

test('any instructions are encoded as they were decoded, and following their values ends', () => {
  const property = fc.property(code, (bytes) => {
    const instructions = decodeInstructions(bytes).filter((slot) => slot !== undefined);
    expect(encodeInstructions(instructions)).toEqual(bytes);
    const fn = { id: 'f', name: 'f', section: 'tc', binding: 1, visibility: 0, type: undefined, instructions };
    const { frameSize, calls } = flowOf(object, fn);
    expect(frameSize >= 0 && frameSize <= 512 && frameSize % 8 === 0).toBe(true);
    // The old packet loads clobber registers as a call does.
    for (const index of calls.keys())
      expect(instructions[index].code === Code.CALL || instructions[index].code % 8 === 0).toBe(true);
  });
  fc.assert(property, fuzzing(2000));
});
