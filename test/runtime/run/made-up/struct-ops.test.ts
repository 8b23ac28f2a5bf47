import { describe, expect, test } from 'vitest';
import { kernelMemory, kernelStruct, openSpec, skipIfIncapable } from '../../../../src/index.js';
import { GPL, cFile } from '../../../support/bpf.js';

skipIfIncapable();

const spec = openSpec(
  cFile(`${GPL}#include <bpf/bpf_tracing.h>
#include <bpf/bpf_core_read.h>
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct turn { __u32 weight; __u8 urgent : 1, rank : 3; __u64 slice; struct task_struct *waker; };
struct task_struct { int pid; struct turn turn; };
struct turn_args { bool forked; };
struct sock { int any; };
struct tcp_sock { __u32 snd_cwnd; };
#pragma clang attribute pop

/* No kernel has this table, task_struct.turn or these kfuncs. */
struct turn_ops {
	void (*grant)(struct task_struct *task, __u64 base);
	int (*waker_of)(struct task_struct *task);
	int (*admit)(struct task_struct *task, struct turn_args *args);
	int (*forget)(struct task_struct *task);
	void (*count)(struct task_struct *task);
	void (*charge)(struct task_struct *task);
};
extern int turn_reserve(struct task_struct *task) __ksym;

struct visits { struct bpf_spin_lock lock; int count; };
struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE); __uint(map_flags, BPF_F_NO_PREALLOC); __type(key, int); __type(value, struct visits);
} visits SEC(".maps");

static __noinline __u64 slice_for(struct task_struct *task, __u64 base) { return base * task->turn.weight / 100; }

SEC("struct_ops/grant") void BPF_PROG(grant, struct task_struct *task, __u64 base) { task->turn.slice = slice_for(task, base); }

SEC("struct_ops/waker_of") int BPF_PROG(waker_of, struct task_struct *task)
{
	struct turn *turn = &task->turn;

	return turn->waker->pid + BPF_CORE_READ_BITFIELD(turn, rank);
}

SEC("struct_ops/admit") int BPF_PROG(admit, struct task_struct *task, struct turn_args *args)
{
	struct visits first = { .count = 10 }, *own;

	if (args->forked)
		return turn_reserve(task);
	own = bpf_task_storage_get(&visits, task, &first, BPF_LOCAL_STORAGE_GET_F_CREATE);
	return own ? ++own->count : -1;
}

SEC("struct_ops/forget") int BPF_PROG(forget, struct task_struct *task) { return bpf_task_storage_delete(&visits, task); }

SEC("struct_ops/count") void BPF_PROG(count, struct task_struct *task) { __sync_fetch_and_add(&task->turn.slice, 2); }

SEC("struct_ops/charge") void BPF_PROG(charge, struct task_struct *task) { task->turn.slice += turn_reserve(task) ?: 1000; }

SEC(".struct_ops.link") struct turn_ops turns = {
	.grant = (void *)grant, .waker_of = (void *)waker_of, .admit = (void *)admit, .forget = (void *)forget, .count = (void *)count,
	.charge = (void *)charge,
};

struct tcp_congestion_ops {
	__u32 (*ssthresh)(struct sock *sk);
	void (*cong_avoid)(struct sock *sk, __u32 ack, __u32 acked);
	char name[16];
};

SEC("struct_ops/halve") __u32 BPF_PROG(halve, struct sock *sk) { return ((struct tcp_sock *)sk)->snd_cwnd / 2; }

SEC("struct_ops/grow") void BPF_PROG(grow, struct sock *sk, __u32 ack, __u32 acked) { ((struct tcp_sock *)sk)->snd_cwnd += acked; }

SEC(".struct_ops") struct tcp_congestion_ops additive = { .ssthresh = (void *)halve, .cong_avoid = (void *)grow, .name = "additive" };

SEC("fentry") int BPF_PROG(scribble, struct task_struct *task) { task->pid = 1; return 0; }`),
);
const SCHEDULER = ['grant', 'waker_of', 'admit', 'forget', 'count'];

describe('a table that this kernel lacks', () => {
  const { programs } = spec.load({ programs: SCHEDULER });
  const newTask = (turn = {}) => kernelStruct('task_struct', { turn });

  test('goes unchecked', () => {
    expect(programs.grant.unchecked).toBeDefined();
  });

  test('reads and writes a field that the kernel lacks', () => {
    const task = newTask({ weight: 200 });

    programs.grant.run({ args: [task, 1000] });

    expect(task.get().turn.slice).toBe(2000n);
  });

  test("follows such a field back to the kernel's own layout", () => {
    expect(programs.waker_of.run({ args: [{ turn: { rank: 5, waker: { pid: 30 } } }] }).retval).toBe(35);
  });

  test('adds atomically', () => {
    const task = newTask({ slice: 1 });

    programs.count.run({ args: [task], repeat: 2 });

    expect(task.get().turn.slice).toBe(5n);
  });

  test('set() keeps what the program wrote', () => {
    const task = newTask();
    programs.count.run({ args: [task] });

    expect(task.set({ turn: { weight: 1 } }).get().turn).toMatchObject({ weight: 1, slice: 2n });
  });

  test('a write through a null pointer fails the run', () => {
    expect(() => programs.grant.run()).toThrow(/wrote through a pointer that is null/);
  });

  test('a kfunc that the kernel lacks asks for a mock where it is reached', () => {
    const args = [newTask(), kernelStruct('turn_args', { forked: true })];

    expect(() => programs.admit.run({ args })).toThrow(/it called turn_reserve\(\), .*Mock it/);
  });

  test('and gets its answer from one', () => {
    const { programs, mocks } = spec.load({ programs: ['admit'], mock: ['turn_reserve'] });
    const task = newTask();
    mocks.turn_reserve.expect(task).returns(4);

    expect(programs.admit.run({ args: [task, { forked: true }] }).retval).toBe(4);
  });

  test('a run that is made again for an implementation writes once', () => {
    const { programs, mocks } = spec.load({ programs: ['charge'], mock: ['turn_reserve'] });
    const task = newTask({ slice: 100 });
    mocks.turn_reserve.mockImplementation(() => 7);

    programs.charge.run({ args: [task] });

    expect(task.get().turn.slice).toBe(107n);
  });

  test('too many arguments are refused', () => {
    expect(() => programs.forget.run({ args: [0, 0] })).toThrow(/its table declares 1/);
  });

  test('call follows made-up pointers', () => {
    const { slice_for } = spec.load({ programs: [], call: ['slice_for'] }).functions;

    expect(slice_for(newTask({ weight: 50 }), 1000)).toBe(500n);
  });
});

describe('a TCP congestion control', () => {
  test('returns a threshold', () => {
    const { programs } = spec.load({ programs: ['halve'] });

    expect(programs.halve.run({ args: [kernelStruct('tcp_sock', { snd_cwnd: 20 })] }).retval).toBe(10);
  });

  test('changes the window', () => {
    const { programs } = spec.load({ programs: ['grow'] });
    const socket = kernelStruct('tcp_sock', { snd_cwnd: 20 });

    programs.grow.run({ args: [socket, 0, 3] });

    expect(socket.get().snd_cwnd).toBe(23);
  });
});

test("a tracer's write to the kernel's struct is still refused", () => {
  expect(() => spec.load({ programs: ['scribble'] })).toThrow(/invalid mem access/);
});

describe('local storage', () => {
  const admitted = (programs: ReturnType<typeof spec.load>['programs'], task: unknown) =>
    programs.admit.run({ args: [task] }).retval;

  test('starts with the given value, and lasts for each task', () => {
    const { programs } = spec.load({ programs: SCHEDULER });
    const [first, second] = [kernelStruct('task_struct'), kernelStruct('task_struct')];

    expect([first, first, second].map((task) => admitted(programs, task))).toEqual([11, 12, 11]);
  });

  test('is not shared between collections', () => {
    const task = kernelStruct('task_struct');

    expect([0, 1].map(() => admitted(spec.load({ programs: ['admit'] }).programs, task))).toEqual([11, 11]);
  });

  test('is none for a null task', () => {
    expect(admitted(spec.load({ programs: ['admit'] }).programs, null)).toBe(-1);
  });

  test('can be deleted once', () => {
    const { programs } = spec.load({ programs: SCHEDULER });
    const task = kernelStruct('task_struct');
    admitted(programs, task);

    expect([0, 1].map(() => programs.forget.run({ args: [task] }).retval)).toEqual([0, -2]);
  });

  test('works under a spy, and outlasts a reload for an answer', () => {
    const { programs, mocks } = spec.load({
      programs: SCHEDULER,
      spy: ['bpf_task_storage_get', 'bpf_task_storage_delete'],
    });
    const task = kernelStruct('task_struct');
    admitted(programs, task);
    mocks.bpf_task_storage_delete.mockReturnValue(-16);
    programs.forget.run({ args: [task] });

    expect(admitted(programs, task)).toBe(12);
  });

  test('a mock can hand out made-up memory for it', () => {
    const { programs, mocks } = spec.load({ programs: ['admit'], mock: ['bpf_task_storage_get'] });
    const storage = kernelMemory(new Uint8Array(8));
    mocks.bpf_task_storage_get.mockReturnValue(storage);

    admitted(programs, null);

    expect(storage.bytes()[4]).toBe(1);
  });
});
