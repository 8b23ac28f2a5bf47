import { expect, test } from 'vitest';
import { ANY, kernelStruct, skipIfIncapable } from 'ebpftest';
import spec from './fair.bpf.c';

skipIfIncapable();

const SLICE = 20_000_000;
const [SHARED_QUEUE, LOCAL_QUEUE] = [0, 0x8000000000000002n];

/** To be called after a load, which is where `scx` comes from on a kernel without sched_ext. */
const newTask = (weight = 100) => kernelStruct('task_struct', { scx: { weight } });

test.each([
  { idle: true, inserted: 1 },
  { idle: false, inserted: 0 },
])('a waking task goes straight to its CPU: $idle', ({ idle, inserted }) => {
  const { programs, mocks } = spec.load({ mock: ['scx_bpf_select_cpu_dfl', 'scx_bpf_dsq_insert'] });
  const task = newTask();
  mocks.scx_bpf_select_cpu_dfl.expect(task, 1, 0, ANY).sets({ is_idle: idle }).returns(3);
  mocks.scx_bpf_dsq_insert.expect(task, LOCAL_QUEUE, SLICE, 0).times(inserted);

  expect(programs.select_cpu.run({ args: [task, 1] }).retval).toBe(3);
});

test('a task that slept for long gets one slice of credit', () => {
  const { programs, mocks } = spec.load({ mock: ['scx_bpf_dsq_insert_vtime'], variables: { now: 9 * SLICE } });
  const task = newTask();
  mocks.scx_bpf_dsq_insert_vtime.expect(task, SHARED_QUEUE, SLICE, 8 * SLICE, 0);

  programs.enqueue.run({ args: [task] });
});

test('with nothing waiting, the task that ran gets a new slice', () => {
  const { programs, mocks } = spec.load({ mock: ['scx_bpf_dsq_move_to_local'] });
  const task = newTask();
  mocks.scx_bpf_dsq_move_to_local.mockReturnValue(false);

  programs.dispatch.run({ args: [0, task] });

  expect(task.get().scx.slice).toBe(BigInt(SLICE));
});

test('a task of twice the weight gets twice the turns', () => {
  const { programs, mocks } = spec.load({ mock: ['scx_bpf_dsq_insert_vtime'] });
  const insert = mocks.scx_bpf_dsq_insert_vtime.mockReturnValue(undefined);

  // The test plays the kernel: it keeps the queue, and each task uses up its slice.
  const queue = [100, 200].map((weight) => ({ task: newTask(weight), vtime: 0n, turns: 0 }));
  const [light, heavy] = queue;
  for (let turn = 0; turn < 30; turn++) {
    const next = queue.reduce((first, other) => (other.vtime < first.vtime ? other : first));
    const args = [next.task];
    programs.running.run({ args });
    programs.stopping.run({ args });
    programs.enqueue.run({ args });
    next.vtime = insert.mock.lastCall![3];
    next.turns++;
  }

  expect([light!.turns, heavy!.turns]).toEqual([10, 20]);
});
