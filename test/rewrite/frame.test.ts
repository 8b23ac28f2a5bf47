/** Generated code keeps registers on the stack, where no instruction need show how deep the program's own data goes. */
import { expect, test } from 'vitest';
import { kernelStruct, skipIfIncapable } from '../../src/index.js';
import { tracer } from '../runtime/run/made-up/support.js';

skipIfIncapable();

const spec = tracer(`
struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, int); } next SEC(".maps");

/* Fills a buffer from its end, does something, and adds the buffer up. */
#define AROUND(action) ({ \\
  long words[32], *end = words + 31, sum = 0; \\
  asm volatile("" : "+r"(end)); \\
  _Pragma("nounroll") for (int i = 0; i < 32; i++) *(volatile long *)(end - i) = 1; \\
  action; \\
  _Pragma("nounroll") for (int i = 0; i < 32; i++) sum += *(volatile long *)(end - i); \\
  sum; })

SEC("tc") int jumping(void *ctx) { return AROUND(bpf_tail_call(ctx, &next, 0)); }

/* With r6 to r9 in use, r2 can be kept only on the stack. */
#define CROWDED(file) asm volatile("r1 = %0; r2 = 2; r7 = 7; r8 = 8; r9 = 9; r6 = 6; r1 = *(u64 *)(r1 + 32);" \\
  "r2 += r6; r2 += r7; r2 += r8; r2 += r9" : : "r"(file) : "r1", "r2", "r6", "r7", "r8", "r9")
SEC("fentry/vfs_read") int BPF_PROG(reading, struct file *file) { seen[0] = AROUND(CROWDED(file)); return 0; }
`);

test('a spy on bpf_tail_call leaves a buffer alone that is reached from its end', () => {
  const { programs } = spec.load({ spy: ['bpf_tail_call'], programs: ['jumping'] });
  expect(programs.jumping.run().retval).toBe(32);
});

test('so does a load through a typed pointer', () => {
  const { programs, variables } = spec.load({ programs: ['reading'] });
  programs.reading.run({ args: [kernelStruct('file')] });
  expect(variables.seen).toHold([32]);
});
