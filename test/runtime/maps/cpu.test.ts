import { execFileSync } from 'node:child_process';
import { readFileSync, readlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { usableCpus } from '../../../src/kernel/cpu.js';

skipIfIncapable();
const spec = openSpec(new URL('./cpu.bpf.c', import.meta.url));

const allowed = () => /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync('/proc/thread-self/status', 'utf8'))![1];
const otherThan = (cpu: number) => usableCpus().find((other) => other !== cpu) ?? cpu;

/** Calls `action` once on the first CPU and once on the last, as the scheduler might. */
function whileMoving<T>(action: (turn: number) => T): T[] {
  const [thread, before] = [readlinkSync('/proc/thread-self').split('/').at(-1)!, allowed()];
  const cpus = before.split(/[,-]/);
  try {
    return [cpus[0], cpus.at(-1)!].map((cpu, turn) => (execFileSync('taskset', ['-cp', cpu, thread]), action(turn)));
  } finally {
    execFileSync('taskset', ['-cp', before, thread]);
  }
}

describe('when the thread moves', () => {
  test("runs stay on the collection's CPU", () => {
    const { programs, cpu } = spec.load();

    expect(whileMoving(() => programs.where.run().retval)).toEqual([cpu, cpu]);
  });

  test('calls of a function count in one slot', () => {
    const { functions } = spec.load({ call: ['count'] });

    expect(whileMoving(() => functions.count())).toEqual([1, 2]);
  });

  test('an LRU map of 128 keeps 100 entries that the test writes', () => {
    const { flows } = spec.load().maps;
    const parts = [[0], Array.from({ length: 99 }, (_, i) => i + 1)];

    whileMoving((turn) => flows.setMany(parts[turn].map((key) => [key, 1])));

    expect(flows.keys()).toHaveLength(100);
  });
});

test('a run leaves the thread free to move', () => {
  const before = allowed();

  spec.load().programs.hit.run();

  expect(allowed()).toBe(before);
});

test('a run goes to the CPU that it is given, and the next one comes back', () => {
  const { programs, cpu } = spec.load();

  expect([programs.where.run({ cpu: otherThan(cpu) }).retval, programs.where.run().retval]).toEqual([
    otherThan(cpu),
    cpu,
  ]);
});

test("a run that is made again for a mock counts once, in that CPU's slot", () => {
  const { programs, maps, mocks, cpu } = spec.load({ mock: ['step'] });
  mocks.step.mockImplementation(() => 5);

  programs.hit.run({ cpu: otherThan(cpu) });

  expect([maps.hits.get(0)![otherThan(cpu)], maps.hits.sum(0)]).toEqual([5, 5]);
});

test('a CPU that the machine lacks is refused', () => {
  expect(() => spec.load().programs.hit.run({ cpu: 9999 })).toThrow(
    'hit.run() cannot use CPU 9999. This process may use',
  );
});

test('collections that share a map have one CPU', () => {
  const first = spec.load();

  expect(whileMoving(() => spec.load({ maps: { hits: first.maps.hits } }).cpu)).toEqual([first.cpu, first.cpu]);
});
