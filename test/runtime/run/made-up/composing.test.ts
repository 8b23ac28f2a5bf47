import { expect, test } from 'vitest';
import { ANY, kernelStruct, skipIfIncapable, userMemory } from '../../../../src/index.js';
import { tracer } from './support.js';

skipIfIncapable();

const spec = tracer(`
struct event { __u64 number; };
struct { __uint(type, BPF_MAP_TYPE_PERF_EVENT_ARRAY); __uint(key_size, 4); __uint(value_size, 4); } samples SEC(".maps");
struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 4096); } ring SEC(".maps");
struct { __uint(type, BPF_MAP_TYPE_TASK_STORAGE); __uint(map_flags, BPF_F_NO_PREALLOC); __type(key, int); __type(value, long); } notes SEC(".maps");
int next(struct pt_regs *ctx);
struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __array(values, int(void *)); }
  jumps SEC(".maps") = { .values = { (void *)next } };

static __noinline long emit(struct pt_regs *ctx, __u64 number)
{
  struct event event = { number + PT_REGS_PARM1(ctx) };
  bpf_ringbuf_output(&ring, &event, sizeof(event), 0);
  return bpf_perf_event_output(ctx, &samples, BPF_F_CURRENT_CPU, &event, sizeof(event));
}
SEC("kprobe") int emits(struct pt_regs *ctx) { return emit(ctx, 100); }
SEC("kprobe") int next(struct pt_regs *ctx) { return PT_REGS_PARM2(ctx); }
SEC("kprobe") int jumping(struct pt_regs *ctx) { bpf_tail_call(ctx, &jumps, 0); return -1; }
SEC("fentry/vfs_read") int BPF_PROG(prints, struct file *file, void *to, long count)
{
  bpf_printk("%ld %ld %ld", count, count + 1, file->f_inode->i_ino);
  return 0;
}

SEC("kprobe") int probes_task(void *ctx) { struct task_struct *task = (void *)bpf_get_current_task(); return BPF_CORE_READ(task, real_parent, tgid); }
SEC("kprobe") int follows_task(void *ctx) { return bpf_get_current_task_btf()->real_parent->tgid; }
SEC("raw_tp") int raw_task(void *ctx) { return bpf_get_current_task_btf()->real_parent->tgid; }

static long inode_of(struct file *file) { return file->f_inode->i_ino; }
static long name_of(const char *name) { return bpf_probe_read_user_str(text, sizeof(text), name); }
static struct file *current_file(struct file *file) { return file; }
static void find_file(struct file *file, struct file **found) { *found = file; }
SEC("fentry/vfs_read") int BPF_PROG(reads, struct file *file, char *name)
{
  struct file *found;
  find_file(file, &found);
  seen[0] = inode_of(file) + name_of(name);
  seen[1] = current_file(file)->f_inode->i_ino;
  seen[2] = found->f_inode->i_ino;
  return 0;
}

static int rewrite(struct bpf_sock_addr *ctx) { ctx->user_ip4 += 1; return 1; }
SEC("cgroup/connect4") int connecting(struct bpf_sock_addr *ctx) { return rewrite(ctx) == 1; }

SEC("cgroup/sysctl") int sysctl(struct bpf_sysctl *ctx) { if (ctx->write) bpf_sysctl_get_name(ctx, text, sizeof(text), 0); return 1; }
SEC("sockops") int flags(struct bpf_sock_ops *ctx) { bpf_sock_ops_cb_flags_set(ctx, 4); return 1; }
SEC("fentry/vfs_read") int address(void *ctx) { seen[0] = bpf_get_func_ip(ctx); return 0; }
SEC("tp_btf/sched_wakeup") int BPF_PROG(stores, struct task_struct *task) { return !bpf_get_task_stack(task, text, 8, 0); }
SEC("kprobe") int signals(void *ctx) { return bpf_send_signal(28); }
SEC("sockops") int samples_some(struct bpf_sock_ops *ctx) { if (!bpf_get_prandom_u32()) bpf_sock_ops_cb_flags_set(ctx, 4); return 1; }
struct { __uint(type, BPF_MAP_TYPE_CGROUP_STORAGE); __type(key, __u64); __type(value, long); } local SEC(".maps");
SEC("cgroup/dev") int counts(void *ctx) { long *count = bpf_get_local_storage(&local, 0); seen[0] = ++*count; return 1; }
SEC("raw_tp") int raw_signals(void *ctx) { return bpf_send_signal_thread(28); }
SEC("lsm.s/file_open") int BPF_PROG(sleeps, char *name) { bpf_copy_from_user(text, 3, name); return 0; }
`);

const file = (inode: number) => kernelStruct('file', { f_inode: { i_ino: inode } });
const childOf = (tgid: number) => kernelStruct('task_struct', { real_parent: { tgid } });

test('a subprogram sends events to both kinds of buffer', () => {
  const { programs, maps } = spec.load({ programs: ['emits'] });
  expect(programs.emits.run({ args: [7] }).retval).toBe(0);
  expect([maps.samples.read('event'), maps.ring.read('event')]).toEqual([[{ number: 107n }], [{ number: 107n }]]);
});

test('a tail call keeps the context, and its target can be mocked', () => {
  expect(spec.load({ programs: ['jumping'] }).programs.jumping.run({ args: [1, 2] }).retval).toBe(2);
  const { programs, mocks } = spec.load({ programs: ['jumping'], mock: ['next'] });
  mocks.next.expect(ANY).returns(9);
  expect(programs.jumping.run().retval).toBe(9);
});

test('printk shows all of its arguments', () => {
  const { programs, printed } = spec.load({ programs: ['prints'], printk: true });
  programs.prints.run({ args: [file(42), 0, 5] });
  expect(printed()).toEqual(['5 6 42']);
});

test.each([
  ['probes_task', 'bpf_get_current_task'],
  ['follows_task', 'bpf_get_current_task_btf'],
  ['raw_task', 'bpf_get_current_task_btf'],
])('%s sees the task that %s is made to give', (name, helper) => {
  const { programs, mocks } = spec.load({ programs: [name], mock: [helper] });
  mocks[helper].expect().returns(childOf(7));
  expect(programs[name].run().retval).toBe(7);
  mocks[helper].mockImplementation(() => childOf(8));
  expect(programs[name].run().retval).toBe(8);
});

test('unmocked, the task is the one that runs the test', () => {
  expect(spec.load({ programs: ['follows_task'] }).programs.follows_task.run().retval).toBeGreaterThan(0);
});

test('mocks match made-up memory by its address, return it and write it', () => {
  const mock = ['inode_of', 'name_of', 'current_file', 'find_file'];
  const { programs, mocks, variables } = spec.load({ programs: ['reads'], mock });
  const [given, name] = [file(1), userMemory('notes')];
  mocks.find_file.expect(given, ANY).sets({ found: file(3) });
  mocks.inode_of.expect(given).returns(10);
  mocks.name_of.expect(name).returns(5);
  mocks.current_file.mockImplementation(() => file(2));
  programs.reads.run({ args: [given, name] });
  expect(variables.seen).toHold([15, 2, 3]);
});

test('another struct with the same fields does not match', () => {
  const { programs, mocks, verify } = spec.load({ programs: ['reads'], mock: ['inode_of'] });
  mocks.inode_of.expect(file(1));
  expect(() => programs.reads.run({ args: [file(1)] })).toThrow(/Unexpected call[^]*kernelStruct\("file"\)/);
  expect(verify).toThrow(/inode_of/);
});

test('a spy sees the fields of a made-up struct, and lets the real function follow it', () => {
  const { programs, mocks, variables } = spec.load({ programs: ['reads'], spy: ['inode_of'] });
  const inode = kernelStruct('inode', { i_ino: 42 });
  programs.reads.run({ args: [kernelStruct('file', { f_inode: inode }), userMemory('a')] });
  expect(mocks.inode_of).toHaveBeenCalledWith({ f_inode: inode.address });
  expect(variables.seen).toHold([44, 42, 42]);
});

test('a mock records the context, and writes to it', () => {
  const { programs, mocks } = spec.load({ programs: ['connecting'], mock: ['rewrite'] });
  mocks.rewrite
    .expect({ user_ip4: 5 })
    .sets({ ctx: { user_port: 9 } })
    .returns(1);
  expect(programs.connecting.run({ ctx: { user_ip4: 5 } })).toMatchObject({
    retval: 1,
    ctx: { user_ip4: 5, user_port: 9 },
  });
});

test('a function can be called with made-up memory, or with a context', () => {
  const { functions, variables, maps } = spec.load({ programs: [], call: ['inode_of', 'name_of', 'emit', 'rewrite'] });
  expect(functions.inode_of(file(42))).toBe(42n);
  expect(functions.name_of(userMemory('notes'))).toBe(6n);
  expect(variables.text).toHold('notes');
  functions.emit({ args: [1] }, 2);
  expect(maps.samples.read('event')).toEqual([{ number: 3n }]);
  const context = { ctx: { user_ip4: 5 } };
  functions.rewrite(context);
  expect(context.ctx.user_ip4).toBe(6);
});

// Signal 28 is SIGWINCH, which would do no harm.
test.each([
  { name: 'flags', helper: 'bpf_sock_ops_cb_flags_set', why: 'really attached' },
  { name: 'address', helper: 'bpf_get_func_ip', why: 'really attached' },
  { name: 'stores', helper: 'bpf_get_task_stack', why: 'an object of its own' },
  { name: 'signals', helper: 'bpf_send_signal', why: 'would act on the process' },
  { name: 'raw_signals', helper: 'bpf_send_signal_thread', why: 'would act on the process' },
])('$helper asks for a mock, and runs with one', ({ name, helper, why }) => {
  const message = new RegExp(`it called ${helper}\\(\\), .*${why}.* Mock it`);
  expect(() => spec.load({ programs: [name] }).programs[name].run()).toThrow(message);
  expect(() => spec.load({ programs: [name], spy: [helper] }).programs[name].run()).toThrow(message);

  const { programs, mocks } = spec.load({ programs: [name], mock: [helper] });
  mocks[helper].mockReturnValue(0);
  programs[name].run();
  expect(mocks[helper]).toHaveBeenCalledOnce();
});

test('such a helper is no obstacle to a run that does not reach it', () => {
  const { sysctl } = spec.load({ programs: ['sysctl'] }).programs;
  expect(() => sysctl.run({ ctx: { write: 1 } })).toThrow(/bpf_sysctl_get_name/);
  expect(sysctl.run({ ctx: { write: 0 } }).retval).toBe(1);
});

test("nor is one that only a guess at an implementation's answer reaches", () => {
  const { programs, mocks } = spec.load({ programs: ['samples_some'], mock: ['bpf_get_prandom_u32'] });
  mocks.bpf_get_prandom_u32.mockImplementation(() => 1000);
  expect(programs.samples_some.run().retval).toBe(1);
  mocks.bpf_get_prandom_u32.mockImplementation(() => 0);
  expect(() => programs.samples_some.run()).toThrow(/it called bpf_sock_ops_cb_flags_set/);
});

test("a cgroup's storage is what its mock gives", () => {
  expect(() => spec.load({ programs: ['counts'] }).programs.counts.run()).toThrow(/bpf_get_local_storage.*Mock it/);
  const { programs, mocks, variables } = spec.load({ programs: ['counts'], mock: ['bpf_get_local_storage'] });
  mocks.bpf_get_local_storage.expect('local', 0).returns({ value: 4 });
  programs.counts.run();
  expect(variables.seen).toHold([5]);
});

test('a mock fills its buffer', () => {
  const { programs, mocks, variables } = spec.load({ programs: ['sysctl'], mock: ['bpf_sysctl_get_name'] });
  mocks.bpf_sysctl_get_name.expect(ANY, ANY, 32, 0).sets({ buf: 'net/ipv4/tcp_mem' });
  programs.sysctl.run({ ctx: { write: 1 } });
  expect(variables.text).toHold('net/ipv4/tcp_mem');
});

test('a sleepable program copies from the process', () => {
  const { programs, variables } = spec.load({ programs: ['sleeps'] });
  programs.sleeps.run({ args: [userMemory('notes')] });
  expect(variables.text).toHold('not');
});

test('a map of stack traces can be given the size that its loader would set', () => {
  const stacks = tracer(`
    struct { __uint(type, BPF_MAP_TYPE_STACK_TRACE); __uint(key_size, 4); } stacks SEC(".maps");
    SEC("kprobe") int trace(void *ctx) { return bpf_get_stackid(ctx, &stacks, 0); }`);
  const { programs, maps } = stacks.load({ maps: { stacks: { maxEntries: 16, valueSize: 64 } } });
  expect(maps.stacks.get(programs.trace.run().retval)).toHaveLength(64);
  expect(programs.trace.stats.instructions).toBeGreaterThan(0);
  expect(() => spec.load({ maps: { jumps: { valueSize: 8 } } })).toThrow(/map jumps has no option valueSize/);
});
