/** A run on a chosen CPU or in the private network leaves its thread as it found it. */
import { readFileSync, readlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { onCpu, usableCpus } from '../../src/kernel/cpu.js';
import { inPrivateNetwork } from '../../src/kernel/network.js';
import { loadOwnProgram } from '../../src/kernel/own-program.js';
import { typeNamed } from '../../src/kernel/program-types.js';
import { lastRetval, testRun } from '../../src/kernel/test-run.js';
import { Assembler } from '../../src/object/assembler.js';

skipIfIncapable();

const GET_SMP_PROCESSOR_ID = 8;
const allowedCpus = () => /Cpus_allowed_list:\s*(.*)/.exec(readFileSync('/proc/thread-self/status', 'utf8'))![1];
const network = () => readlinkSync('/proc/thread-self/ns/net');

function cpuOfRun() {
  const program = loadOwnProgram('a test', typeNamed('tc')!, new Assembler().callHelper(GET_SMP_PROCESSOR_ID).exit());
  if (!program.ok) throw new Error(program.log);
  try {
    return testRun(program.fd, 1, 64, 0, false, 0) === 0 ? lastRetval() : undefined;
  } finally {
    program.close();
  }
}

test('a run is made on the chosen CPU', () => {
  expect(usableCpus().map((cpu) => onCpu(cpu, cpuOfRun))).toEqual(usableCpus());
});

test('the code round such a run is not confined', () => {
  const before = allowedCpus();
  expect(onCpu(usableCpus()[0]!, () => (cpuOfRun(), allowedCpus()))).toBe(before);
});

test('a CPU that is not there is refused', () => {
  expect(() => onCpu(8000, cpuOfRun)).toThrow('Cannot move to CPU 8000');
});

test('the code round a run in the private network is not in it', () => {
  const before = network();
  expect(inPrivateNetwork(() => (cpuOfRun(), network()))).toBe(before);
});
