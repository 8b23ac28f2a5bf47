import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { loadObject } from '../../src/kernel/load.js';
import type { LoadedObject } from '../../src/kernel/load.js';
import { lastRetval, testRun } from '../../src/kernel/test-run.js';
import { readBtfExt } from '../../src/object/btf-ext.js';
import { readElf } from '../../src/object/elf-reader.js';
import { Code, withPrologue } from '../../src/object/instruction.js';
import { editable } from '../../src/object/model.js';
import { readObject } from '../../src/object/read.js';
import { writeObject } from '../../src/object/write.js';
import { fuzzing } from '../support/fuzz.js';
import { bytesAt, libbpf, withObject } from '../support/libbpf.js';
import { EVERYTHING, compileFile, samples } from '../support/objects.js';

const rewritten = (bytes: Uint8Array) => writeObject(readObject(bytes));

function records(bytes: Uint8Array) {
  const ext = readElf(bytes).sections.find(({ name }) => name === '.BTF.ext');
  return ext
    ? readBtfExt(ext.bytes, readObject(bytes).btf!)
    : { functions: new Map(), lines: new Map(), core: new Map() };
}

/** Each program as libbpf hands it to the kernel: joined with its subprograms, with maps and CO-RE filled in. */
function relocated(bytes: Uint8Array) {
  return withObject(bytes, ({ object, programs }) => ({
    outcome: libbpf.bpf_object__load(object),
    programs: programs.map((program) => [
      libbpf.bpf_program__name(program),
      bytesAt(libbpf.bpf_program__insns(program), libbpf.bpf_program__insn_cnt(program) * 8)
        .toString('hex')
        .match(/.{16}/g),
    ]),
  }));
}

describe.each(samples)('$name, read and written', ({ bytes }) => {
  test('keeps its function, line and CO-RE records', () => {
    expect(records(rewritten(bytes()))).toEqual(records(bytes()));
  });

  test('does not change a second time', () => {
    const once = rewritten(bytes());
    expect(readElf(rewritten(once)).symbols.map(({ name, value }) => [name, value])).toEqual(
      readElf(once).symbols.map(({ name, value }) => [name, value]),
    );
  });

  test('gives libbpf the same instructions', () => {
    skipIfIncapable();
    expect(relocated(rewritten(bytes()))).toEqual(relocated(bytes()));
  });
});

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
