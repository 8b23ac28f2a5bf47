import { expect, test } from 'vitest';
import { kernelMemory, kernelStruct, skipIfIncapable, userMemory } from '../../../../src/index.js';
import { tracer } from './support.js';

skipIfIncapable();

const spec = tracer(`
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct list_head { struct list_head *next; };
struct task_struct___listed { int pid; struct list_head tasks; };
struct tcp_sock { int any; };
#pragma clang attribute pop

static long any_between(const char *from, long size)
{
	__u64 word, all = 0;

	for (long at = 0; at < size; at += 256) {
		if (bpf_probe_read_kernel(&word, 8, from + at))
			return -1;
		all |= word;
	}
	return all != 0;
}

/* Looks as far to each side as the struct that could hold it reaches. */
SEC("kprobe") int BPF_KPROBE(around_sock, int a, char *sock)
{
	long size = bpf_core_type_size(struct tcp_sock);

	return any_between(sock, size);
}

SEC("kprobe") int BPF_KPROBE(around_list, int a, char *list) { return any_between(list - 65536, 2 * 65536); }

SEC("kprobe") int BPF_KPROBE(next_pid, struct list_head *head)
{
	struct task_struct___listed *task = 0;

	task = (void *)BPF_CORE_READ(head, next) - __builtin_preserve_field_info(task->tasks, BPF_FIELD_BYTE_OFFSET);
	return BPF_CORE_READ(task, pid);
}`);
const { programs } = spec.load();
const ones = () => kernelMemory(new Uint8Array(70_000).fill(255));

test.each([
  { name: 'around_sock', struct: 'sock' },
  { name: 'around_list', struct: 'list_head' },
])('only zeros lie around a $struct', ({ name, struct }) => {
  expect(programs[name]!.run({ args: [ones(), kernelStruct(struct), ones()] }).retval).toBe(0);
});

test('a program goes from one list head to the struct around the next', () => {
  const [first, second] = [1, 2].map((pid) => kernelStruct('task_struct', { pid }));
  first!.at('tasks').set({ next: second!.at('tasks') });

  expect(programs.next_pid.run({ args: [first!.at('tasks')] }).retval).toBe(2);
});

test('get() gives what set() changed', () => {
  expect(kernelStruct('task_struct', { pid: 1, comm: 'sh' }).set({ pid: 2 }).get()).toMatchObject({
    pid: 2,
    comm: 'sh',
  });
});

test('at() takes a path', () => {
  const task = kernelStruct('task_struct', { comm: 'abc', se: { vruntime: 5 } });

  expect([task.at('se.vruntime').get(), task.at('comm[1]').bytes()]).toEqual([5n, Uint8Array.of(98)]);
});

test("bytes() has a string's NUL", () => {
  expect(userMemory('a').bytes()).toEqual(Uint8Array.of(97, 0));
});

test.each([
  ['taks', /no member taks. Did you mean tasks/],
  ['real_parent.pid', /does not follow pointers/],
  ['comm[16]', /no element 16/],
  ['in_execve', /bit field/],
  ['', /takes a member's name/],
])('at(%o) is refused', (path, message) => {
  expect(() => kernelStruct('task_struct').at(path)).toThrow(message);
});
