import { expect, test } from 'vitest';
import { kernelMemory, kernelStruct, skipIfIncapable, userMemory } from '../../../../src/index.js';
import { tracer } from './support.js';
import { heldByKernel } from '../../../support/kernel.js';

skipIfIncapable();

// libbpf finds each field in the kernel's BTF by itself, which is the second opinion on our layout.
const spec = tracer(`
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct sock_common { __be32 skc_daddr; __be16 skc_dport; unsigned char skc_reuse : 4, skc_reuseport : 1; };
struct sock { struct sock_common __sk_common; __u64 sk_mark; };
struct upid { int nr; };
struct pid { unsigned int level; struct upid numbers[1]; };
struct fdtable { struct file **fd; };
struct qstr { __u32 len; __u64 hash_len; const unsigned char *name; };
#pragma clang attribute pop
#define BOTH(name, type, probed, direct) \\
  SEC("kprobe") int BPF_KPROBE(name##_probed, struct type *p) { probed; return 0; } \\
  SEC("fentry") int BPF_PROG(name##_direct, struct type *p) { direct; return 0; }
BOTH(nested, file, seen[0] = BPF_CORE_READ(p, f_inode, i_ino), seen[0] = p->f_inode->i_ino)
BOTH(bits, sock, seen[0] = BPF_CORE_READ_BITFIELD_PROBED(&p->__sk_common, skc_reuse),
  struct sock_common *common = &p->__sk_common; seen[0] = BPF_CORE_READ_BITFIELD(common, skc_reuse))
BOTH(port, sock, seen[0] = BPF_CORE_READ(p, __sk_common.skc_dport), seen[0] = p->__sk_common.skc_dport)
BOTH(narrow, sock, seen[0] = BPF_CORE_READ(p, sk_mark), seen[0] = p->sk_mark)
BOTH(overlap, qstr, seen[0] = BPF_CORE_READ(p, len), seen[0] = p->len)
BOTH(string, qstr, bpf_probe_read_kernel(seen, 3, BPF_CORE_READ(p, name)), bpf_probe_read_kernel(seen, 3, p->name))
BOTH(text, task_struct, seen[0] = BPF_CORE_READ(p, comm[1]), seen[0] = p->comm[1])
BOTH(flexible, pid, seen[0] = BPF_CORE_READ(p, numbers[0].nr), seen[0] = p->numbers[0].nr)
BOTH(cycle, task_struct, seen[0] = BPF_CORE_READ(p, group_leader, group_leader, pid), seen[0] = p->group_leader->group_leader->pid)
SEC("kprobe") int BPF_KPROBE(second, struct fdtable *table)
{
  struct file *file;
  bpf_probe_read_kernel(&file, 8, BPF_CORE_READ(table, fd) + 1);
  return BPF_CORE_READ(file, f_inode, i_ino);
}
SEC("kprobe") int BPF_KPROBE(innermost, struct pid *pid)
{
  struct upid *last = (void *)pid->numbers + BPF_CORE_READ(pid, level) * bpf_core_type_size(struct upid);
  return BPF_CORE_READ(last, nr);
}
SEC("kprobe") int BPF_KPROBE(join, const char **argv)
{
  int count = 0;
  for (const char *arg; count < 4 && !bpf_probe_read_user(&arg, 8, argv + count) && arg; count++)
    bpf_probe_read_user_str(seen + count, 8, arg);
  return count;
}
SEC("kprobe") int BPF_KPROBE(from_user, void *p) { return bpf_probe_read_user_str(text, sizeof(text), p); }
SEC("kprobe") int BPF_KPROBE(from_kernel, void *p) { return bpf_probe_read_kernel_str(text, sizeof(text), p); }
SEC("kprobe") int BPF_KPROBE(keep, void *p) { seen[1] = (long)p; return 0; }
SEC("kretprobe") int kept(void *ctx) { struct file *file = (void *)seen[1]; return BPF_CORE_READ(file, f_inode, i_ino); }
`);

function leader() {
  const task = kernelStruct('task_struct', { pid: 7 });
  return task.set({ group_leader: task });
}

const CASES = [
  { name: 'nested', make: () => kernelStruct('file', { f_inode: { i_ino: 2 ** 40 } }), seen: 2 ** 40 },
  { name: 'bits', make: () => kernelStruct('sock', { __sk_common: { skc_reuse: 9, skc_reuseport: 1 } }), seen: 9 },
  { name: 'port', make: () => kernelStruct('struct sock', { __sk_common: { skc_dport: 0x1234 } }), seen: 0x3412 },
  { name: 'narrow', make: () => kernelStruct('sock', { sk_mark: 200 }), seen: 200 },
  { name: 'overlap', make: () => kernelStruct('qstr', { hash_len: 5n << 32n }), seen: 5 },
  { name: 'string', make: () => kernelStruct('qstr', { name: 'ab' }), seen: 0x6261 },
  { name: 'text', make: () => kernelStruct('task_struct', { comm: 'ab' }), seen: 0x62 },
  { name: 'flexible', make: () => kernelStruct('pid', { numbers: [{ nr: 11 }] }), seen: 11 },
  { name: 'cycle', make: leader, seen: 7 },
];

test.each(CASES)('$name reads the same through probe reads and directly', ({ name, make, seen }) => {
  const names = [`${name}_probed`, `${name}_direct`];
  const { programs, variables } = spec.load({ programs: names });
  for (const program of names) {
    variables.seen.set([]);
    programs[program].run({ args: [make()] });
    expect(variables.seen).toHold([seen]);
  }
});

test('an array stands behind a pointer, and a flexible one grows', () => {
  const { programs } = spec.load({ programs: ['second', 'innermost'] });
  const table = kernelStruct('fdtable', { fd: [null, { f_inode: { i_ino: 42 } }] });
  expect(programs.second.run({ args: [table] }).retval).toBe(42);
  const pid = kernelStruct('pid', { level: 2, numbers: [{ nr: 900 }, { nr: 80 }, { nr: 1 }] });
  expect(programs.innermost.run({ args: [pid] }).retval).toBe(1);
});

test('userMemory makes an argv, which ends with a null', () => {
  const { programs, variables } = spec.load({ programs: ['join'] });
  expect(programs.join.run({ args: [userMemory(['a', userMemory('bc')])] }).retval).toBe(2);
  expect(variables.seen).toHold([0x61, 0x6362]);
});

test("the process's memory and the kernel's are not taken for each other", () => {
  const { programs } = spec.load({ programs: ['from_user', 'from_kernel'] });
  const lengths = [userMemory('héllo'), kernelMemory(Uint8Array.of(1, 2))].map((memory) =>
    [programs.from_user, programs.from_kernel].map((program) => Math.max(program.run({ args: [memory] }).retval, -1)),
  );
  expect(lengths).toEqual([
    [7, -1],
    [-1, 3],
  ]);
});

const shared = kernelStruct('file', { f_inode: { i_ino: 1 } });

test.each([1, 2])('a struct stays where it is between runs, and can be changed there (load %i)', () => {
  const { programs, variables } = spec.load({ programs: ['keep', 'kept'] });
  programs.keep.run({ args: [shared.set({ f_inode: { i_ino: 1 } })] });
  expect(variables.seen).toHold([0, shared]);
  // More than one chunk of others comes in between.
  for (let i = 0; i < 5; i++) programs.keep.run({ args: [kernelMemory(new Uint8Array(2 << 20).fill(255))] });
  variables.seen.set([0, shared]);
  expect(programs.kept.run().retval).toBe(1);
  shared.set({ f_inode: { i_ino: 2 } });
  expect(programs.kept.run().retval).toBe(2);
});

test('memory is given back with the last collection, unless the test has seen its address', () => {
  const open = () => heldByKernel().descriptors;
  const first = spec.load({ programs: ['keep'] });
  const file = kernelStruct('file');
  const { address } = file;
  file.set({ f_inode: { i_ino: 3 } });
  first.close();
  const before = open();

  const second = spec.load({ programs: ['keep'] });
  for (let i = 0; i < 5; i++) second.programs.keep.run({ args: [userMemory(new Uint8Array(3 << 20))] });
  second.close();
  expect(open()).toBeLessThanOrEqual(before);

  const { programs, variables } = spec.load({ programs: ['kept'] });
  variables.seen.set([0, BigInt.asIntN(64, address)]);
  expect(programs.kept.run().retval).toBe(3);
});

const endless: Record<string, unknown> = {};
endless.real_parent = endless;

test.each([
  [() => kernelStruct('task_strcut'), /no struct task_strcut. Did you mean task_struct/],
  [() => kernelStruct('file', { f_inode: { i_inno: 1 } }), /file.f_inode.i_inno: .*Did you mean i_ino/],
  [() => kernelStruct('file', { f_inode: 'name' }), /file.f_inode: "name" is text, and struct inode \* does not point/],
  [() => kernelStruct('file', { private_data: { a: 1 } }), /Name its type with kernelStruct/],
  [() => kernelStruct('file', { f_path: kernelStruct('path') }), /file.f_path: .*Give its fields as an object/],
  [() => kernelStruct('task_struct', { pid: 2 ** 31 }), /task_struct.pid: .*out of range/],
  [() => kernelStruct('task_struct', endless), /nest without end/],
  [() => kernelStruct(5 as any), /takes a struct's name/],
  [() => userMemory(5 as any), /5 is not a string, a Uint8Array or an array/],
  [() => userMemory(new Uint8Array(5 << 20)), /takes 5242880 bytes, and the most is/],
])('bad input %# is refused', (make, message) => {
  expect(make).toThrow(message);
});
