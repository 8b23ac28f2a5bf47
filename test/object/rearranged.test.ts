/** An object that is written after changes that mean nothing runs as before. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { loadObject } from '../../src/kernel/load.js';
import type { LoadedObject } from '../../src/kernel/load.js';
import { lastRetval, testRun } from '../../src/kernel/test-run.js';
import { Code, withPrologue } from '../../src/object/instruction.js';
import { editable } from '../../src/object/model.js';
import { readObject } from '../../src/object/read.js';
import { writeObject } from '../../src/object/write.js';
import { fuzzing } from '../support/fuzz.js';
import { EVERYTHING, compileFile } from '../support/objects.js';

test('a program gives the same result with its functions in any order and instructions put in anywhere', () => {
  skipIfIncapable();
  const original = readObject(compileFile(EVERYTHING));
  const ids = [...original.functions.keys()];
  const NOTHING = { code: Code.GOTO, dst: 0, src: 0, off: 0, imm: 0 };
  const order = fc.shuffledSubarray(ids, { minLength: ids.length });
  const property = fc.property(order, fc.array(fc.nat(60), { maxLength: 30, size: 'max' }), (order, places) => {
    const object = editable(original);
    object.functions.clear();
    for (const id of order) {
      const fn = original.functions.get(id)!;
      const body = fn.instructions.flatMap((instruction, i) =>
        places.includes(i) && i > 0 && !instruction.label ? [NOTHING, instruction] : [instruction],
      );
      object.functions.set(id, { ...fn, instructions: withPrologue([NOTHING], body) });
    }
    const programs = ['start', 'last'].map((name) => ({ name, type: 3, attachType: 0, flags: 0 }));
    const loaded = loadObject({ bytes: writeObject(object), name: 'moved', programs, maps: [] }) as LoadedObject;
    expect(loaded).not.toHaveProperty('log');
    expect(testRun(loaded.programs.get('start')!, 1, 64, 0, false, 0)).toBe(0);
    loaded.close();
    // The length, twice(0 to 3), the two counters at 1 and 2, spread(), and the bias.
    expect(lastRetval()).toBe(64 + 12 + 6 + 17 + 100);
  });
  fc.assert(property, fuzzing(15));
});
