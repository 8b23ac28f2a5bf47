import { describe, expect, test } from 'vitest';
import { kernelMemory, kernelStruct, openSpec, skipIfIncapable, userMemory } from '../../../../src/index.js';
import { kernelFolder } from '../../../../src/kernel/system.js';
import { GPL, bothWays, cFile, objectOf } from '../../../support/bpf.js';
import { tracer, tracerFile } from './support.js';

skipIfIncapable();

const EVERY_TYPE = tracerFile(`
struct bpf_perf_event_data { __u64 sample_period, addr; } __attribute__((preserve_access_index));
#define NOTE(...) ({ __s64 all[] = { __VA_ARGS__ }; for (int i = 0; i < sizeof(all) / 8; i++) seen[i] = all[i]; 0; })
SEC("kprobe/vfs_read") int BPF_KPROBE(kprobe, long a, long b, long c, long d, long e) { return NOTE(a, b, c, d, e); }
SEC("uprobe/libc.so.6:read") int BPF_KPROBE(uprobe, long a, long b, long c, long d, long e) { return NOTE(a, b, c, d, e); }
SEC("ksyscall/mount") int BPF_KSYSCALL(ksyscall, long a, long b, long c, long d, long e) { return NOTE(a, b, c, d, e); }
SEC("kprobe/__x64_sys_mount") int BPF_KSYSCALL(wrapper, long a, long b, long c, long d, long e) { return NOTE(a, b, c, d, e); }
SEC("fentry/not_in_this_kernel") int BPF_PROG(fentry, long a, long b, long c, long d, long e) { return NOTE(a, b, c, d, e); }
SEC("raw_tp/sys_enter") int BPF_PROG(raw, long a, long b, long c, long d, long e) { return NOTE(a, b, c, d, e); }
SEC("tp/syscalls/sys_enter_mount") int enter(__u64 *ctx) { return NOTE(ctx[2], ctx[3], ctx[4], ctx[5], ctx[6]); }
SEC("kretprobe/vfs_read") int BPF_KRETPROBE(kretprobe, long ret) { return NOTE(ret); }
SEC("uretprobe/libc.so.6:read") int BPF_KRETPROBE(uretprobe, long ret) { return NOTE(ret); }
SEC("kretsyscall/mount") int BPF_KRETPROBE(kretsyscall, long ret) { return NOTE(ret); }
SEC("fexit/vfs_read") int BPF_PROG(fexit, void *a, void *b, long c, void *d, long ret) { return NOTE(ret); }
SEC("lsm/file_open") int BPF_PROG(lsm, struct file *file, int ret) { return NOTE(ret); }
SEC("tp/syscalls/sys_exit_mount") int leave(long *ctx) { return NOTE(ctx[2]); }
SEC("tp_btf/sched_wakeup") int BPF_PROG(typed, struct task_struct *task) { return NOTE(task->pid, task->real_parent->tgid); }
SEC("perf_event") int sample(struct bpf_perf_event_data *ctx) { return NOTE(ctx->sample_period, ctx->addr); }
SEC("cgroup/sock_create") int create(struct bpf_sock *ctx) { ctx->mark = ctx->family + 100; return 1; }
SEC("cgroup/dev") int device(struct bpf_cgroup_dev_ctx *ctx) { return ctx->major == 1 && ctx->minor == 3; }
SEC("cgroup/sysctl") int sysctl(struct bpf_sysctl *ctx) { ctx->file_pos += 2; return !ctx->write; }
SEC("cgroup/bind6") int bind6(struct bpf_sock_addr *ctx) { ctx->user_ip6[3] = ctx->sk->mark; return 1; }
SEC("sockops") int window(struct bpf_sock_ops *ctx) { ctx->reply = ctx->op == BPF_SOCK_OPS_RWND_INIT ? 40 : -1; return 1; }
SEC("cgroup/setsockopt") int option(struct bpf_sockopt *ctx)
{
  __u8 *value = ctx->optval;
  if ((void *)(value + 2) > ctx->optval_end) return 0;
  value[1] = value[0] + ctx->optlen;
  return 1;
}
struct trace_event_raw_sched_process_exec { int pid; __u32 __data_loc_filename; } __attribute__((preserve_access_index));
SEC("tp/sched/sched_process_exec") int exec(struct trace_event_raw_sched_process_exec *ctx)
{
  bpf_probe_read_kernel_str(text, sizeof(text), (void *)ctx + (ctx->__data_loc_filename & 0xffff));
  return NOTE(ctx->pid, ctx->__data_loc_filename >> 16);
}
struct syscall_trace_enter { int nr; unsigned long args[]; } __attribute__((preserve_access_index));
SEC("tp/syscalls/sys_enter_read") int flexible(struct syscall_trace_enter *ctx) { return ctx->args[1]; }
struct own_layout { __u64 common; short small; const char *name; };
SEC("tp/made/up") int own(struct own_layout *ctx)
{
  bpf_probe_read_kernel_str(text, sizeof(text), ctx->name);
  return NOTE(ctx->small);
}
`);

describe.each(bothWays(EVERY_TYPE))('from $from', ({ open }) => {
  const { programs, variables } = open().load();

  test.each(['kprobe', 'uprobe', 'ksyscall', 'wrapper', 'fentry', 'raw', 'enter'])('%s finds its args', (name) => {
    programs[name].run({ args: [1, -2, 2 ** 40, -(2n ** 63n), true] });
    expect(variables.seen).toHold([1, -2, 2 ** 40, -(2n ** 63n), 1]);
    programs[name].run();
    expect(variables.seen).toHold([]);
  });

  test.each(['kretprobe', 'uretprobe', 'kretsyscall', 'fexit', 'lsm', 'leave'])('%s finds its ret', (name) => {
    programs[name].run({ ret: -13 });
    expect(variables.seen.get()[0]).toBe(-13n);
    programs[name].run();
    expect(variables.seen.get()[0]).toBe(0n);
  });

  test('a typed argument takes its fields as an object, and a null pointer leads to zeros', () => {
    programs.typed.run({ args: [{ pid: 7, real_parent: { tgid: 8 } }] });
    expect(variables.seen).toHold([7, 8]);
    programs.typed.run({ args: [kernelStruct('task_struct', { pid: 9 })] });
    expect(variables.seen).toHold([9, 0]);
  });

  test('a perf event reads its context', () => {
    programs.sample.run({ ctx: { sample_period: 99, addr: 4096 } });
    expect(variables.seen).toHold([99, 4096]);
  });

  test.each([
    { name: 'create', ctx: { family: 2 }, retval: 1, written: { mark: 102 } },
    { name: 'device', ctx: { major: 1, minor: 3 }, retval: 1, written: {} },
    { name: 'device', ctx: { major: 1, minor: 5 }, retval: 0, written: {} },
    { name: 'sysctl', ctx: { write: 1 }, retval: 0, written: { file_pos: 2 } },
    { name: 'bind6', ctx: { sk: { mark: 5 } }, retval: 1, written: { user_ip6: [0, 0, 0, 5] } },
    { name: 'window', ctx: { op: 2 }, retval: 1, written: { reply: 40 } },
    { name: 'option', ctx: { optval: Uint8Array.of(7, 0) }, retval: 1, written: { optval: Uint8Array.of(7, 9) } },
    { name: 'option', ctx: { optval: Uint8Array.of(7) }, retval: 0, written: { optlen: 1 } },
  ])('$name gives $retval and $written', ({ name, ctx, retval, written }) => {
    expect(programs[name].run({ ctx })).toMatchObject({ retval, ctx: written });
  });

  test('repeats go on with the context as it was left', () => {
    expect(programs.sysctl.run({ repeat: 3 }).ctx.file_pos).toBe(6);
  });

  test("a tracepoint has the kernel's layout under CO-RE, with its strings behind it", () => {
    programs.exec.run({ ctx: { pid: 12, old_pid: 13, filename: '/bin/ls' } });
    expect(variables.seen).toHold([12, 8]);
    expect(variables.text).toHold('/bin/ls');
  });

  test('a flexible array in the context grows', () => {
    expect(programs.flexible.run({ ctx: { args: [1, 2] } }).retval).toBe(2);
  });

  test("a tracepoint has the object's layout otherwise", () => {
    programs.own.run({ ctx: { small: -3, name: kernelMemory('lo') } });
    expect(variables.seen.get()[0]).toBe(-3n);
    expect(variables.text).toHold('lo');
  });

  test.each([
    ['kprobe', { ret: 1 }, /takes no ret, only args and ctx/],
    ['fentry', { ctx: {} }, /takes no ctx, only args/],
    ['create', { args: [1] }, /takes no args, only ctx/],
    ['raw', { ret: 1 }, /takes no ret/],
    ['kprobe', { data: new Uint8Array(14) }, /takes no data/],
    ['kprobe', { args: 1 }, /args of run\(\) takes an array/],
    ['kprobe', { args: [0, 1.5] }, /args\[1\]: 1.5 is not an integer/],
    ['kprobe', { args: [2n ** 64n] }, /args\[0\].*out of range/],
    ['kprobe', { args: [0, 'name'] }, /args\[1\].*userMemory\(\) or kernelMemory\(\)/],
    ['uprobe', { args: [{ i_ino: 1 }] }, /args\[0\].*kernelStruct\(\)/],
    ['own', { ctx: { name: 'lo' } }, /ctx.name.*userMemory\(\) or kernelMemory\(\)/],
    ['own', { ctx: { small: userMemory('') } }, /ctx.small.*is a pointer, and this is short/],
    ['ksyscall', { args: [1, 2, 3, 4, 5, 6, 7] }, /7 values, and a system call has 6/],
    ['fexit', { args: [1, 2, 3, 4, 5], ret: 6 }, /5 values, and vfs_read has 4 in this kernel/],
    ['create', { ctx: { famly: 2 } }, /Did you mean family/],
  ])('%s refuses %o', (name, input, message) => {
    expect(() => programs[name].run(input as any)).toThrow(message);
  });

  test('refused input leaves nothing for the next run', () => {
    expect(() => programs.kprobe.run({ args: [5, 1.5] })).toThrow();
    programs.kprobe.run();
    expect(variables.seen).toHold([]);
  });
});

test('arguments that have no register stand on the stack', () => {
  const { programs, variables } = tracer(`
    SEC("uprobe/libc.so.6:read") int last(struct pt_regs *ctx) {
    #ifdef __TARGET_ARCH_x86
      return bpf_probe_read_user(seen, 8, (void *)PT_REGS_SP(ctx) + 8 * 3);
    #else
      return bpf_probe_read_user(seen, 8, (void *)PT_REGS_SP(ctx));
    #endif
    }`).load();
  programs.last.run({ args: [1, 2, 3, 4, 5, 6, 7, 8, 9] });
  expect(variables.seen).toHold([9]);
});

test('BPF_KSYSCALL with the registers of <linux/ptrace.h> runs wherever it loads', () => {
  const spec = openSpec(
    cFile(`${GPL}
      #include <linux/ptrace.h>
      #include <bpf/bpf_tracing.h>
      #include <bpf/bpf_core_read.h>
      SEC("ksyscall/mount") int BPF_KSYSCALL(sum, long a, long b, long c, long d) { return a + d; }`),
  );
  // libbpf looks for the wrapper with a kprobe.
  if (kernelFolder('/sys/bus/event_source/devices').includes('kprobe')) expect(() => spec.load()).toThrow(/pt_regs/);
  else expect(spec.load().programs.sum.run({ args: [1, 2, 3, 40] }).retval).toBe(41);
});

test('ret follows args where the kernel lacks the target, which must then be complete', () => {
  const spec = tracer('SEC("fexit/not_in_this_kernel") int BPF_PROG(leave, long a, long b, int ret) { return ret; }');
  const { leave } = spec.load().programs;
  expect(leave.run({ args: [1, 2], ret: 3 }).retval).toBe(3);
  expect(() => leave.run({ args: [1], ret: 3 })).toThrow(/reads 3 values, and args has 1. Give every argument/);
});

test('the option types makes a probe of a program whose section says nothing', () => {
  const spec = tracer('SEC("mine") int BPF_KRETPROBE(probe, int ret) { return ret + 1; }');
  expect(spec.load({ types: { probe: 'kprobe' } }).programs.probe.run({ ret: 4 }).retval).toBe(5);
});

test('an object without BTF or a licence runs', () => {
  const path = cFile(`SEC("cgroup/bind4") int allow(struct bpf_sock_addr *ctx) { return ctx->sk->mark == 3; }`);
  const { allow } = openSpec(objectOf(path, { flags: ['-g0'] })).load().programs;
  expect([3, 4].map((mark) => allow.run({ ctx: { sk: { mark } } }).retval)).toEqual([1, 0]);
});

test.each([
  { section: 'tp_btf/signal_deliver', word: '((long *)ctx)[0]', input: { args: [-2] }, long: 2 ** 32 - 2 },
  { section: 'kretprobe/filp_close', word: 'PT_REGS_RC(ctx)', input: { ret: -2n }, long: 2 ** 32 - 2 },
  { section: 'fexit/filp_close', word: '((long *)ctx)[2]', input: { ret: -2 }, long: 2 ** 32 - 2 },
  { section: 'kretprobe/vfs_read', word: 'PT_REGS_RC(ctx)', input: { ret: -2 }, long: -2 },
])('in $section, -2 read as a long is $long', ({ section, word, input, long }) => {
  const { programs, variables } = tracer(
    `SEC("${section}") int probe(struct pt_regs *ctx) { seen[0] = ${word}; seen[1] = (int)seen[0]; return 0; }`,
  ).load();
  programs.probe.run(input);
  expect(variables.seen).toHold([long, -2]);
});

test.each(['raw_tp', 'raw_tp.w', 'tp_btf'])('%s gets a negative int in the lower half of its word', (kind) => {
  const { programs, variables } = tracer(
    `SEC("${kind}/signal_generate") int p(__u64 *args) { seen[0] = args[4]; return 0; }`,
  ).load();
  programs.p.run({ args: [0, null, null, 0, -1] });
  expect(variables.seen.get()[0]).toBe(0xffffffffn);
});
