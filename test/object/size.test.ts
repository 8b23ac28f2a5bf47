import { expect, test } from 'vitest';
import { LIMITS } from '../../src/object/damage.js';
import { root, shell } from '../support/scratch.js';

/** Reads a program of so many instructions in a process of its own, and gives the outcome and the peak memory. */
function read(instructions: number) {
  const script = `
    import { writeElf } from '${root}/dist/object/elf-writer.js';
    import { readObject } from '${root}/dist/object/read.js';
    // if r1 == 0 goto +0, so that each instruction has a label.
    const bytes = Buffer.alloc(${instructions} * 8, '1501000000000000', 'hex');
    const section = { name: 'tc', type: 1, flags: 6, alignment: 8, size: bytes.length, bytes };
    const symbol = { name: 'long', type: 2, binding: 1, visibility: 0, section, value: 0, size: bytes.length };
    const elf = writeElf({ sections: [section], symbols: [symbol], relocations: new Map() }, new Map());
    let outcome;
    try {
      outcome = readObject(elf).functions.get('long').instructions.length;
    } catch (error) {
      outcome = error.message;
    }
    console.log(JSON.stringify({ outcome, megabytes: process.resourceUsage().maxRSS / 1024 }));`;
  return JSON.parse(shell([process.execPath, '--input-type=module', '-e', script]).stdout);
}

test('the longest program that the reader takes fits in 512 MB', () => {
  const { outcome, megabytes } = read(LIMITS.instructions);
  expect(outcome).toBeGreaterThan(1_000_000);
  expect(megabytes).toBeLessThan(512);
});

test('a longer one is refused before it is decoded', () => {
  const { outcome, megabytes } = read(LIMITS.instructions + 1);
  expect(outcome).toBe('the object is past the limit of 1500000 instructions.');
  expect(megabytes).toBeLessThan(150);
});
