import { expect, test } from 'vitest';
import { kernelStruct, openSpec, skipIfIncapable } from '../../../src/index.js';

skipIfIncapable();
const spec = openSpec(new URL('./storage.bpf.c', import.meta.url));

test('a program finds what the test stored for a made-up task, and the test what it stored', () => {
  const { programs, maps } = spec.load();
  const task = kernelStruct('task_struct');
  maps.wakeups.set(task, 5);

  programs.woken.run({ args: [task] });

  expect(maps.wakeups.get(task)).toBe(106);
});

test('another task has no storage', () => {
  const { programs, maps } = spec.load();

  programs.woken.run({ args: [kernelStruct('task_struct')] });

  expect(maps.wakeups.get(kernelStruct('task_struct'))).toBeUndefined();
});

test("a run that is made again changes a made-up task's storage once", () => {
  const { programs, maps, mocks } = spec.load({ mock: ['weight'] });
  const task = kernelStruct('task_struct');
  mocks.weight.mockImplementation(() => 7);

  programs.woken.run({ args: [task] });

  expect(maps.wakeups.get(task)).toBe(107);
});

test("a run that may change a real task's storage cannot be made again", () => {
  const { programs, mocks } = spec.load({ mock: ['weight'] });
  mocks.weight.mockImplementation(() => 7);

  expect(() => programs.waking.run({ args: [kernelStruct('task_struct')] })).toThrow(
    'task_storage, which cannot be put back',
  );
});

test('it has no keys where no program runs on made-up input', () => {
  expect(() => spec.load({ programs: ['nothing'] }).maps.wakeups.get(0)).toThrow(
    'no loaded program runs on made-up input',
  );
});
