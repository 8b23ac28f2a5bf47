import { describe, expect, test } from 'vitest';
import { VerifierError, skipIfIncapable, userMemory } from '../../../../src/index.js';
import { thrownBy } from '../../../support/scratch.js';
import { tracer } from './support.js';

skipIfIncapable();

const spec = tracer(`
#define READS(name, section, field, ...) \\
  struct name##_args { __u64 common; __VA_ARGS__ }; \\
  SEC(section) int name(struct name##_args *ctx) { return ctx->field; }
READS(right, "tp/sched/sched_switch", prev_pid, char prev_comm[16]; int prev_pid; int next_pid;)
READS(swapped, "tp/sched/sched_switch", prev_pid, int prev_pid; char prev_comm[16];)
READS(wide, "tp/sched/sched_switch", prev_pid, char prev_comm[16]; long prev_pid;)
READS(right_class, "tp/sched/sched_wakeup", pid, char comm[16]; int pid;)
READS(wrong_class, "tp/sched/sched_wakeup", pid, int pid;)
READS(padded, "tp/syscalls/sys_enter_openat", dfd, int nr; int pad; long dfd; const char *filename;)
READS(packed, "tp/syscalls/sys_enter_openat", filename, int nr; int dfd; long filename;)
READS(halved, "tp/syscalls/sys_enter_openat", mode, long nr, dfd, filename; int flags, mode;)
READS(early, "tp/syscalls/sys_exit_openat", ret, long ret;)
READS(exit_first, "tp/syscalls/sys_exit_openat", args[0], long nr; long args[6];)
READS(exit_second, "tp/syscalls/sys_exit_openat", args[1], long nr; long args[6];)
SEC("sockops") int port(struct bpf_sock_ops *ops) { seen[0] = __builtin_bswap32(ops->remote_port); return 1; }

const volatile bool newer;
SEC("fentry/vfs_read") int fifth(__u64 *ctx) { seen[0] = ctx[4]; return 0; }
SEC("fexit/vfs_read") int result(__u64 *ctx) { seen[0] = ctx[4]; return 0; }
SEC("fentry/vfs_read") int fifth_if_newer(__u64 *ctx) { if (newer) seen[0] = ctx[4]; return 0; }

struct task_struct___odd { int no_kernel_has_this; } __attribute__((preserve_access_index));
SEC("fentry/vfs_read") int lacking(void *ctx)
{
	seen[0] = BPF_CORE_READ((struct task_struct___odd *)bpf_get_current_task(), no_kernel_has_this);
	return 0;
}

SEC("fsession/vfs_read") int session(__u64 *ctx) { seen[0] = ctx[2] + ctx[4]; return 0; }
SEC("tp.s/syscalls/sys_enter_openat") int sleeps(__u64 *ctx) { return bpf_copy_from_user(text, 4, (void *)ctx[3]); }`);

const only = (name: string) => spec.load({ programs: [name] });

describe('a context that the program declares', () => {
  const { programs } = spec.load({
    programs: 'right swapped wide right_class wrong_class padded packed halved early exit_first exit_second'.split(' '),
  });

  test.each([
    { name: 'right', ctx: { prev_pid: 7 } },
    { name: 'right_class', ctx: { pid: 7 } },
    { name: 'padded', ctx: { dfd: 7 } },
    { name: 'exit_first', ctx: { args: [7] } },
  ])('$name is taken', ({ name, ctx }) => {
    expect(programs[name]!.run({ ctx }).retval).toBe(7);
  });

  test.each([
    { name: 'swapped', ctx: { prev_pid: 7 }, message: /prev_pid at byte 8, and this kernel's .*sched_switch at 24/ },
    { name: 'swapped', ctx: {}, message: /prev_pid at byte 8/ },
    { name: 'right', ctx: { next_pid: 7 }, message: /next_pid at byte 28/ },
    { name: 'wide', ctx: { prev_pid: 7 }, message: /prev_pid with 8 bytes, and .* with 4/ },
    { name: 'wrong_class', ctx: { pid: 7 }, message: /pid at byte 8, and .* at 24/ },
    { name: 'packed', ctx: { filename: 7 }, message: /dfd at byte 12, .* 8 bytes, from byte 16 on/ },
    { name: 'halved', ctx: { mode: 7 }, message: /mode at byte 36/ },
    { name: 'early', ctx: { ret: 7 }, message: /ret at byte 8/ },
    { name: 'exit_second', ctx: {}, message: /args up to byte 64, .* ends with its result, at byte 24/ },
  ])('$name with $ctx is refused', ({ name, ctx, message }) => {
    expect(() => programs[name]!.run({ ctx })).toThrow(message);
  });

  test('args stand in their slots, whatever the struct says', () => {
    expect(programs.packed.run({ args: [3, 7] }).retval).toBe(3);
  });
});

test("sockops takes remote_port in the word's upper half", () => {
  const { programs, variables } = only('port');

  programs.port.run({ ctx: { remote_port: 0x50000000 } });

  expect(variables.seen).toHold([80]);
});

test('and refuses it in the lower', () => {
  expect(() => only('port').programs.port.run({ ctx: { remote_port: 0x5000 } })).toThrow(/upper half/);
});

test('a program that reads an argument which its function lacks is refused', () => {
  expect(() => only('fifth')).toThrow(VerifierError);
});

test('also where the kernel is not asked about the original', () => {
  expect(() => spec.load({ programs: ['fifth'], checkOriginal: false })).toThrow(/reads value 5 .* has only 4/);
});

test.each(['result', 'fifth_if_newer'])('%s reads no such argument', (name) => {
  expect(only(name).programs[name]!.run().retval).toBe(0);
});

test('a field that the kernel lacks is not blamed on the stand-in', () => {
  expect(thrownBy(() => only('lacking')).message).toMatch(/^(?![^]*loaded as a)[^]*no_kernel_has_this/);
});

test('an fsession program takes args and ret', () => {
  const { programs, variables } = only('session');

  programs.session.run({ args: [0, 0, 5], ret: 10 });

  expect(variables.seen).toHold([15]);
});

test('a sleepable tracepoint runs', () => {
  const { programs, variables } = only('sleeps');

  programs.sleeps.run({ args: [0, userMemory('abc')] });

  expect(variables.text).toHold('abc');
});
