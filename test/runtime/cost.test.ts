import { describe, expect, test } from 'vitest';
import { TC, VerifierError, XDP, openSpec, skipIfIncapable } from '../../src/index.js';
import { kernelFile, kernelFolder } from '../../src/kernel/system.js';
import { GPL, cFile, fixture } from '../support/bpf.js';
import { thrownBy } from '../support/scratch.js';
import { heldByKernel } from '../support/kernel.js';
import { counting } from '../vitest/coverage/support.js';

skipIfIncapable();

const source = cFile(`${GPL}
  const volatile __u32 rounds = 1;
  __u32 runs, stale, limit;
  struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 4); __type(key, __u32); __type(value, __u32); } hits SEC(".maps");

  SEC("xdp") int trivial(struct xdp_md *ctx) { return XDP_PASS; }

  #define FRAME(size) volatile __u64 frame[size / 8]; frame[0] = n; asm volatile("" : : "r"(frame) : "memory")
  static __noinline int leaf(int n) { FRAME(32); return frame[0]; }
  static __noinline int middle(int n) { FRAME(64); return leaf(n) + frame[0]; }
  static __noinline int side(int n) { FRAME(80); return frame[0]; }
  SEC("tc") int nested(struct __sk_buff *skb) { int n = skb->mark; FRAME(16); return side(n) + middle(n) + frame[0]; }

  static int work(__u32 i) { return bpf_get_prandom_u32() & i; }
  SEC("tc") int looping(struct __sk_buff *skb) {
    for (__u32 i = 0; i < rounds; i++) work(i);
    return -1;
  }

  SEC("xdp") int grow(struct xdp_md *ctx) {
    __u8 *data = (void *)(long)ctx->data;
    __u32 key = 1, *count = bpf_map_lookup_elem(&hits, &key);
    runs++;
    if (count) *count += limit;
    if (data + 1 > (__u8 *)(long)ctx->data_end) return XDP_ABORTED;
    if (data[0]-- != 64 || ctx->data_end - ctx->data != 60) stale++;
    return bpf_xdp_adjust_head(ctx, -20) ? XDP_DROP : XDP_TX;
  }

  SEC("raw_tp") int raw(__u64 *args) { runs++; return args[0]; }
  SEC("tracepoint/syscalls/sys_enter_getpid") int traced(void *ctx) { return 7; }`);
const spec = openSpec(source);

describe('stats', () => {
  test('a move and an exit are two instructions, verified once, with no stack', () => {
    expect(spec.load().programs.trivial.stats).toEqual({ instructions: 2, verifiedInstructions: 2, stackDepth: 0 });
  });

  test('the stack is that of the deepest chain of calls', () => {
    expect(spec.load().programs.nested.stats.stackDepth).toBe(16 + 64 + 32);
  });

  test('they follow the constants', () => {
    const [never, once] = [0, 1].map((rounds) => spec.load({ variables: { rounds } }).programs.looping.stats);
    expect(once.instructions).toBeGreaterThan(never.instructions);
    expect(once.verifiedInstructions).toBeGreaterThan(never.verifiedInstructions);
  });

  test("the verifier's work is what the kernel keeps for the loaded program", () => {
    const { stats } = spec.load({ programs: ['looping'], variables: { rounds: 30 } }).programs.looping;
    const kept = kernelFolder('/proc/self/fdinfo')
      .map((fd) => `/proc/self/fdinfo/${fd}`)
      .map((path) => /^verified_insns:\s+(\d+)/m.exec(`${kernelFile(path)}`)?.[1]);
    expect(kept).toContain(`${stats.verifiedInstructions}`);
  });

  test.each([{ mock: ['work'] }, { spy: ['bpf_get_prandom_u32'] }, { call: ['work'] }, { printk: true }])(
    'they are the same with %o',
    (options) => {
      const variables = { rounds: 5 };
      expect(spec.load({ ...options, variables }).programs.looping.stats).toEqual(
        spec.load({ variables }).programs.looping.stats,
      );
    },
  );

  test("a tracepoint's are its own, and not its stand-in's", () => {
    expect(spec.load().programs.traced.stats).toEqual({ instructions: 2, verifiedInstructions: 2, stackDepth: 0 });
  });

  test('a program that loads only with its mock has none', () => {
    const code = `static int bad(struct xdp_md *ctx) { return *(char *)(long)ctx->data; }
      SEC("xdp") int p(struct xdp_md *ctx) { return bad(ctx); }`;
    const { p } = openSpec(cFile(code)).load({ mock: ['bad'], checkOriginal: false }).programs;
    const error = thrownBy(() => p.stats);
    expect(error).toBeInstanceOf(VerifierError);
    expect(error.message).toMatch(/as it is written[^]*invalid access to packet/);
  });
});

test('coverage is no part of the cost, and a benchmark covers nothing', () => {
  const { spec: counted, report, unmeasured } = counting(source);
  const { programs, variables, close } = counted.load({ programs: ['grow'] });
  expect(programs.grow.stats).toEqual(spec.load().programs.grow.stats);
  programs.grow.run();
  programs.grow.benchmark({ runs: 10 });
  expect(variables.runs.get()).toBe(11);
  close();
  expect([report().functions.grow, unmeasured]).toEqual([1, []]);
});

describe('benchmark', () => {
  test('each run of a program that rewrites and grows its packet gets the same packet', () => {
    const { programs, variables } = spec.load();
    const result = programs.grow.benchmark({ data: new Uint8Array(60).fill(64) });
    expect(result).toMatchObject({ nsPerRun: expect.any(Number), runs: 2000, retval: XDP.TX });
    expect([variables.runs.get(), variables.stale.get()]).toEqual([2000, 0]);
  });

  test.each([{}, { mock: ['work'] }])(
    "the runs use and change the collection's maps and variables, with %o",
    (options) => {
      const { programs, variables, maps } = spec.load({ ...options, maps: { hits: { maxEntries: 9 } } });
      maps.hits.set(1, 5);
      variables.limit.set(3);
      variables.runs.set(100);
      programs.grow.benchmark({ runs: 10 });
      expect([maps.hits.get(1), variables.runs.get(), variables.limit.get()]).toEqual([35, 110, 3]);
    },
  );

  test('a thousand calls of a helper take time, also where they are mocked', () => {
    const time = (rounds: number) => {
      const { programs, mocks } = spec.load({ variables: { rounds }, mock: ['work'], programs: ['looping'] });
      const result = programs.looping.benchmark({ runs: 20 });
      expect([result.retval, mocks.work.mock.calls]).toEqual([-1, []]);
      return result.nsPerRun;
    };
    // No machine makes a call in less than a tenth of a nanosecond.
    expect(time(1000)).toBeGreaterThan(100);
    expect(time(0)).toBeGreaterThanOrEqual(0);
  });

  test('tail calls go to the real programs, in the slots that the test left them in', () => {
    const { programs, maps, mocks } = openSpec(fixture('router')).load({ mock: ['deliver'] });
    const verdict = (mark: number) => programs.ingress.benchmark({ ctx: { mark }, runs: 1 }).retval;
    expect([verdict(0), verdict(2)]).toEqual([TC.PIPE, TC.SHOT]);
    maps.stages.delete(0);
    maps.stages.set(2, programs.deliver);
    expect([verdict(0), verdict(2)]).toEqual([TC.SHOT, TC.PIPE]);
    mocks.deliver.mockReturnValue(TC.REDIRECT);
    expect(programs.ingress.run({ ctx: { mark: 2 } }).retval).toBe(TC.REDIRECT);
  });

  test.each([{}, { call: ['work'] }])(
    'a raw tracepoint, which the kernel does not time, runs too, with %o',
    (options) => {
      const { programs, variables } = spec.load(options);
      expect(programs.raw.benchmark({ args: [9], runs: 50 })).toMatchObject({ retval: 9, runs: 50 });
      expect(variables.runs.get()).toBe(50);
    },
  );

  test('what cannot be timed says why, and nothing stays open', () => {
    const bpf = spec.load();
    const { traced, grow } = bpf.programs;
    const before = heldByKernel().descriptors;
    expect(() => traced.benchmark()).toThrow(
      'Cannot time traced() as it is written: the kernel cannot test-run a tracepoint',
    );
    expect(() => grow.benchmark({ data: new Uint8Array(3) })).toThrow('no fewer than 14');
    expect(() => grow.benchmark({ repeat: 5 } as never)).toThrow('benchmark() has no option repeat');
    expect(() => grow.benchmark({ runs: 0 })).toThrow('a whole number from 1');
    expect([grow.benchmark({ runs: 1 }).runs, grow.stats.stackDepth > 0]).toEqual([1, true]);
    expect(heldByKernel().descriptors).toBe(before);
    bpf.close();
    expect(() => grow.benchmark()).toThrow('closed');
  });

  test('a program whose mock keeps it from sending a packet is not run', () => {
    const code = 'SEC("tc") int p(struct __sk_buff *skb) { return bpf_clone_redirect(skb, 0, 0); }';
    const { programs } = openSpec(cFile(code)).load({ mock: ['bpf_clone_redirect'] });
    expect(() => programs.p.benchmark()).toThrow('really call bpf_clone_redirect()');
  });

  test('a program that would signal the tests is not run', () => {
    const code = `${GPL} SEC("raw_tp") int p(void *ctx) { return bpf_send_signal(0); }`;
    expect(() => openSpec(cFile(code)).load().programs.p.benchmark()).toThrow('really call bpf_send_signal()');
  });
});
