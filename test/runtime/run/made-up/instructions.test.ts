// The ways in which a context or a typed pointer can travel before it is used.
import { expect, test } from 'vitest';
import { kernelStruct, skipIfIncapable } from '../../../../src/index.js';
import { tracer } from './support.js';

skipIfIncapable();

const spec = tracer(`
struct bundle { long pad; struct pt_regs *regs; struct file *file; long sum; };
volatile int choice;
const volatile int first_index;
struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 4); __type(key, __u64); __type(value, __u64); } table SEC(".maps");

static __noinline long first_of(struct bundle *bundle) { return PT_REGS_PARM1(bundle->regs); }
SEC("kprobe") int in_struct(struct pt_regs *ctx) { struct bundle b = { choice, ctx }; return first_of(&b); }

__noinline int global_first(struct pt_regs *ctx) { return PT_REGS_PARM1(ctx); }
SEC("kprobe") int in_global(struct pt_regs *ctx) { return global_first(ctx); }

static long add_first(__u32 index, struct bundle *bundle) { bundle->sum += PT_REGS_PARM1(bundle->regs); return 0; }
SEC("kprobe") int in_callback(struct pt_regs *ctx) { struct bundle b = { 0, ctx }; bpf_loop(1, add_first, &b, 0); return b.sum; }

static __noinline long peek(void *at) { long word; bpf_probe_read_kernel(&word, 8, &PT_REGS_PARM1((struct pt_regs *)at)); return word; }
SEC("kprobe") int either(struct pt_regs *ctx) { return peek(choice ? (void *)seen : ctx); }
SEC("kprobe") int through_global(struct pt_regs *ctx) { *(void *volatile *)seen = ctx; return peek(*(void *volatile *)seen); }
SEC("kprobe") int if_there(struct pt_regs *ctx) { asm volatile("" : "+r"(ctx)); return ctx ? PT_REGS_PARM1(ctx) : -1; }
SEC("kprobe") int full_stack(struct pt_regs *ctx) { volatile char room[512]; room[0] = room[511] = 0; return PT_REGS_PARM1(ctx) + room[0]; }

static __noinline struct inode *inode_of(struct file *file) { return file->f_inode; }
SEC("fentry/vfs_read") int BPF_PROG(returned, struct file *file) { seen[0] = inode_of(file)->i_ino; return 0; }

static __noinline void fill(struct bundle *bundle, __u64 *ctx) { bundle->file = (void *)ctx[0]; }
SEC("fentry/vfs_read") int filled(__u64 *ctx) { struct bundle b = {}; fill(&b, ctx); seen[0] = b.file->f_inode->i_ino; return 0; }

SEC("fentry/vfs_read") int indexed(__u64 *ctx) { seen[0] = ((struct file *)ctx[first_index & 1])->f_inode->i_ino; return 0; }

SEC("fentry/vfs_read") int BPF_PROG(crowded, struct file *file)
{
  long a = choice + 1, b = choice + 2, c = choice + 3, d = choice + 4, e = choice + 5, f = choice + 6, g = choice + 7, h = choice + 8;
  #define ALL "+r"(a), "+r"(b), "+r"(c), "+r"(d), "+r"(e), "+r"(f), "+r"(g), "+r"(h)
  asm volatile("" : ALL, "+r"(file));
  long inode = file->f_inode->i_ino;
  asm volatile("" : ALL, "+r"(inode));
  seen[0] = inode + a + b + c + d + e + f + g + h - 36;
  return 0;
}

SEC("cgroup/sock_create") int crowded_store(struct bpf_sock *ctx)
{
  long a = choice + 1, b = choice + 2, c = choice + 3, d = choice + 4, e = choice + 5, f = choice + 6, g = choice + 7, h = choice + 8, i = choice + 9;
  asm volatile("*(u32 *)(%8 + 16) = %9" : ALL, "+r"(ctx), "+r"(i) : : "memory");
  ctx->priority = a + b + c + d + e + f + g + h + i;
  return 1;
}

SEC("fentry") int BPF_PROG(as_key, struct inode *inode) { return bpf_map_update_elem(&table, &inode->i_ino, &inode->i_ino, 0); }

struct counter { struct bpf_spin_lock lock; int count; };
struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, struct counter); } counters SEC(".maps");
SEC("sockops") int locking(struct bpf_sock_ops *ctx)
{
  struct counter *counter = bpf_map_lookup_elem(&counters, &(int){ 0 });
  if (!counter) return 0;
  bpf_spin_lock(&counter->lock);
  ctx->reply = counter->count += ctx->op;
  bpf_spin_unlock(&counter->lock);
  return 1;
}
`);

const load = (name: string) => spec.load({ programs: [name] });

test.each(['in_struct', 'in_global', 'in_callback', 'either', 'through_global', 'if_there', 'full_stack'])(
  'the context is the made-up one in %s',
  (name) => expect(load(name).programs[name].run({ args: [42] }).retval).toBe(42),
);

test('what may be the context is left alone when it is not', () => {
  const { programs, variables } = load('either');
  variables.choice.set(1);
  variables.seen.set([]);
  expect(programs.either.run({ args: [42] }).retval).toBe(0);
});

test.each(['returned', 'filled', 'indexed', 'crowded'])('a typed pointer can be followed in %s', (name) => {
  const { programs, variables } = load(name);
  programs[name].run({ args: [kernelStruct('file', { f_inode: { i_ino: 42 } })] });
  expect(variables.seen).toHold([42]);
});

test('a store to the context disturbs no register', () => {
  expect(load('crowded_store').programs.crowded_store.run().ctx).toMatchObject({ mark: 9, priority: 45 });
});

test('a helper can read a field of a made-up struct', () => {
  const { programs, maps } = load('as_key');
  programs.as_key.run({ args: [kernelStruct('inode', { i_ino: 42 })] });
  expect(maps.table.entries()).toEqual([[42n, 42n]]);
});

test('a program can hold a lock', () => {
  expect(load('locking').programs.locking.run({ ctx: { op: 3 }, repeat: 2 }).ctx.reply).toBe(6);
});
