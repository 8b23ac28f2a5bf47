import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { TC, VerifierError, XDP, openSpec, skipIfIncapable } from '../../../src/index.js';
import { kernelFolder } from '../../../src/kernel/system.js';
import { GPL, bothWays, cFile, debianObject, dnsQuery, fixture, objectOf } from '../../support/bpf.js';
import { thrownBy } from '../../support/scratch.js';
import { heldByKernel } from '../../support/kernel.js';

skipIfIncapable();

describe('a refused program', () => {
  test.each(bothWays(fixture('rejected')))('from $from, leads with the C line and has the whole log', ({ open }) => {
    const error = thrownBy(() => open().load());
    expect(error).toBeInstanceOf(VerifierError);
    expect([error.name, error.program]).toEqual(['VerifierError', 'careless']);
    expect(error.message).toMatch(/^\S*rejected\.bpf\.c:9: invalid access to packet[^]*return bytes\[20\]/);
    expect(error.message).toContain(error.log.trimEnd());
  });

  test('is placed in the subprogram at fault', () => {
    const path = cFile(`volatile int sink;
      static __noinline int first(int n) { sink = n; return sink; }
      static __noinline int second(struct xdp_md *ctx) {
        return *(__u8 *)(long)ctx->data; }
      SEC("xdp") int outer(struct xdp_md *ctx) { return first(ctx->ingress_ifindex) + second(ctx); }`);
    expect(() => openSpec(path).load()).toThrow(/inline\.bpf\.c:7: invalid access[^]*refused outer\(\), in second\(\)/);
  });

  test('with a log of megabytes gives a short message, and the path of the rest', () => {
    const path = cFile(`SEC("xdp") int lengthy(struct xdp_md *ctx) {
      asm volatile(".rept 3000\\n r0 = 1\\n r0 += 2\\n r0 *= 3\\n r0 -= 4\\n r2 = r0\\n r3 = r2\\n r4 = r3\\n r5 = r4\\n .endr" ::: "r0", "r2", "r3", "r4", "r5");
      asm volatile(".rept 3000\\n r0 = 1\\n r0 += 2\\n r0 *= 3\\n r0 -= 4\\n r2 = r0\\n r3 = r2\\n r4 = r3\\n r5 = r4\\n .endr" ::: "r0", "r2", "r3", "r4", "r5");
      return *(__u8 *)(long)ctx->data; }`);
    const { message, log } = thrownBy(() => openSpec(path).load());
    const saved = /is in (\S+)/.exec(message)![1];
    expect(log.length).toBeGreaterThan(2 ** 21);
    expect([/^0: /m.test(log), readFileSync(saved, 'utf8') === log, message.length < 3000]).toEqual([true, true, true]);
    expect(message).toMatch(/inline\.bpf\.c:7: invalid access to packet/);
    rmSync(dirname(saved), { recursive: true });
  });

  describe('does not stop the others', () => {
    const spec = openSpec(
      cFile(`SEC("xdp") int bad(struct xdp_md *ctx) { return *(__u8 *)(long)ctx->data; }
        SEC("xdp") int last(struct xdp_md *ctx) { return XDP_TX; }
        #define TABLE(name, target) struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); \\
          __type(key, int); __array(values, int (struct xdp_md *)); } name SEC(".maps") = { .values = { target } };
        TABLE(to_bad, bad) TABLE(to_last, last)
        SEC("xdp") int middle(struct xdp_md *ctx) { bpf_tail_call(ctx, &to_last, 0); return 0; }
        TABLE(to_middle, middle)
        SEC("xdp") int first(struct xdp_md *ctx) { bpf_tail_call(ctx, &to_middle, 0); return 0; }
        SEC("xdp") int doomed(struct xdp_md *ctx) { bpf_tail_call(ctx, &to_bad, 0); return 0; }`),
    );

    test('which bring the tail-call targets that they need', () => {
      const { programs } = spec.load({ programs: ['first'] });
      expect([programs.first.run().retval, Object.keys(programs)]).toEqual([XDP.TX, ['last', 'middle', 'first']]);
      expect(() => programs.bad).toThrow(/bad was not loaded/);
    });

    test('unless they need it', () => expect(thrownBy(() => spec.load({ programs: ['doomed'] })).program).toBe('bad'));
  });
});

test('a refusal tells that the kernel had refused the BTF', () => {
  const code = `struct { struct bpf_spin_lock lock; int 名; } guarded;
    SEC("tc") int locks(void *ctx) { bpf_spin_lock(&guarded.lock); bpf_spin_unlock(&guarded.lock); return 0; }`;
  expect(() => openSpec(cFile(code)).load()).toThrow(/It had refused the object's BTF.*Invalid name/);
});

describe('a section that names no type', () => {
  const spec = openSpec(cFile('SEC("from-netdev") int entry(struct __sk_buff *skb) { return skb->len; }'));

  test('says how to give one', () => expect(() => spec.load()).toThrow(/"from-netdev"[^]*types: \{ entry: 'tc' \}/));
  test('names the flag that gave a function one of its own', () => {
    const split = openSpec(cFile('int spare(int n) { return n; }'), { flags: ['-ffunction-sections'] });
    expect(() => split.load()).toThrow(/spare\(\).*\.text\.spare.*without -ffunction-sections/);
  });
  test('loads as the type given', () =>
    expect(spec.load({ types: { entry: 'socket' } }).programs.entry.run().retval).toBe(28));
});

test('a wrong name offers the nearest', () => {
  const spec = openSpec(fixture('router'));
  const bpf = spec.load({ mock: ['charge'] });
  const cases: [() => unknown, RegExp][] = [
    [() => spec.load({ programs: ['metre'] }), /no program named metre. Did you mean meter/],
    [() => spec.load({ maps: { stage: { maxEntries: 1 } } }), /Did you mean stages/],
    [() => spec.load({ maps: { stages: { max_entries: 1 } } } as any), /Did you mean maxEntries/],
    [() => spec.load({ mocks: ['charge'] } as any), /no option mocks. Did you mean mock/],
    [() => spec.load({ mock: 'charge' } as any), /array of strings/],
    [() => spec.load({ mock: ['bpf_tailcall'] }), /Did you mean bpf_tail_call/],
    [() => spec.load({ types: { meter: 'xpd' } }), /Did you mean xdp/],
    [() => spec.load({ variables: { none: 1 } }), /no variable named none/],
    [() => bpf.programs.ingres, /Did you mean ingress/],
    [() => bpf.maps.stage, /Did you mean stages/],
    [() => bpf.mocks.deliver, /deliver was not named in the option mock/],
    [() => bpf.functions.charge, /call: \['charge'\]/],
  ];
  for (const [action, message] of cases) expect(action).toThrow(message);
});

test('after close, every use is an error, and no descriptor is left', () => {
  const spec = openSpec(fixture('gateway'));
  const open = () => spec.load({ mock: ['find_route'], call: ['fold'] });
  open().close();
  const mappings = () => heldByKernel().mappings;
  const [before, mapped] = [heldByKernel().descriptors, mappings()];
  const { programs, variables, maps, mocks, functions, close } = open();
  mocks.find_route.expect(0, {}).sets({ route: { mtu: 1500 } });
  programs.forward.run();
  variables.rounds.get();
  close();
  close();
  const uses = [
    () => programs.forward.run(),
    () => variables.rounds.get(),
    () => variables.rounds.set(1),
    () => maps.hits.get(0),
    () => maps.hits.fd,
    () => mocks.find_route.expect(0, {}),
    () => mocks.find_route.mockReturnValue(0),
    () => functions.fold(0),
  ];
  for (const use of uses) expect(use).toThrow(/closed/);
  expect(mocks.find_route).toHaveBeenCalledOnce();
  expect(heldByKernel().descriptors).toBeLessThanOrEqual(before);
  expect(mappings()).toBe(mapped);
});

describe('an object built without -g', () => {
  const bare = (path: string) => openSpec(objectOf(path, { flags: ['-g0'] }));

  test('runs, with variables as bytes', () => {
    const { programs, variables } = bare(fixture('values')).load();
    variables.test_input.set(Uint8Array.of(1, 0, 0, 0, 5, 0, 0, 0));
    expect([programs.test_measure.run().retval, variables.test_output.get()[0]]).toEqual([0, 4]);
  });

  test('can have its helpers mocked, but not its functions', () => {
    const spec = bare(
      cFile(`__weak __noinline int twice(int n) { return 2 * n; }
        SEC("tc") int roll(struct __sk_buff *skb) { return twice(bpf_get_prandom_u32()); }`),
    );
    const { programs, mocks } = spec.load({ mock: ['bpf_get_prandom_u32'] });
    mocks.bpf_get_prandom_u32.mockReturnValue(4);
    expect(programs.roll.run().retval).toBe(8);
    expect(() => spec.load({ mock: ['twice'] })).toThrow(/twice.*no BTF.*-g/);
  });

  test('cannot have maps', () => expect(() => bare(fixture('router')).load()).toThrow(/without -g/));
});

describe('variables', () => {
  test('beside a spin lock are read and set, though the kernel does not map their section', () => {
    const code = 'struct bpf_spin_lock lock; int n, m; SEC("tc") int add(void *ctx) { return n += m; }';
    const { programs, variables } = openSpec(cFile(code)).load();
    variables.n.set(1);
    variables.m.set(2);
    expect([programs.add.run().retval, variables.n.get(), variables.m.get()]).toEqual([3, 3, 2]);
  });

  const spec = openSpec(fixture('values'));

  test('are set at load, static and constant ones too', () => {
    const { programs, variables } = spec.load({ variables: { scale: 3, runs: 7, test_input: { from: 10, to: 14 } } });
    programs.test_measure.run();
    expect([variables.test_output.get(), variables.runs.get(), variables.scale.get()]).toEqual([
      { length: 4, total: 12n },
      8,
      3,
    ]);
  });

  test('belong to one load', () => {
    const [first, second] = [spec.load(), spec.load()];
    first.variables.runs.set(1);
    expect([first.variables.runs.get(), second.variables.runs.get()]).toEqual([1, 100]);
  });

  test('are compared by field, with zero for what is omitted', () => {
    const { test_output } = spec.load({ variables: { test_output: { length: 4, total: 12 } } }).variables;
    expect(test_output).toHold(expect.objectContaining({ total: 12 }));
    expect(() => expect(test_output).toHold({ length: 4 })).toThrow(
      '- test_output.total: 0n\n+ test_output.total: 12n',
    );
    expect(() => expect(test_output).not.toHold({ lenght: 4 })).toThrow(/Did you mean length/);
    expect(() => expect(test_output.get()).toHold({})).toThrow(/takes a variable/);
  });

  test('that clang may have folded cannot be set', () => {
    const folded = openSpec(cFile('const int limit = 1; SEC("tc") int get(void *ctx) { return limit; }'));
    expect(() => folded.load({ variables: { limit: 2 } })).toThrow(/limit.*const volatile/);
    expect(() => spec.load().variables.scale.set(2)).toThrow(/load\(\{ variables: \{ scale/);
  });
});

test('a spec lists what it has', () => {
  const spec = openSpec(fixture('values'));
  expect(spec.programs).toContainEqual({ name: 'test_measure', section: 'tc', type: 'tc' });
  expect(spec.functions).toEqual([{ name: 'measure' }]);
  expect(spec.variables).toContainEqual({ name: 'scale', type: '__u32', size: 4, constant: true });
  expect([spec.enums.colour.GREEN, spec.enums.xdp_action.XDP_TX]).toEqual([2, 3]);
  expect(openSpec(objectOf(fixture('values'))).enums.colour).toEqual({ RED: 1, GREEN: 2 });
  expect(openSpec(fixture('router')).maps).toEqual([
    { name: 'stages', type: 'prog_array', keySize: 4, valueSize: 4, maxEntries: 4 },
  ]);
});

test("tc's verdicts are those of the kernel's header", () => {
  const header = execFileSync('grep', [
    '-E',
    'define TC_ACT_[A-Z]+\\s+\\(?-?[0-9]',
    '/usr/include/linux/pkt_cls.h',
  ]).toString();
  const defined = [...header.matchAll(/TC_ACT_(\w+)\s+\(?(-?\d+)/g)].map(([, name, value]) => [name, Number(value)]);
  expect(TC).toEqual(Object.fromEntries(defined));
});

test("Debian's xdp-filter asks for pins, and gets maps of its own instead", () => {
  const spec = openSpec(debianObject('xdpfilt_alw_udp'));
  const { programs, maps } = spec.load();
  const run = () => programs.xdpfilt_alw_udp.run({ data: dnsQuery() }).retval;
  expect(run()).toBe(XDP.PASS);
  maps.filter_ports.set(0x3500, 0b1010);
  expect(run()).toBe(XDP.DROP);
  expect(maps.xdp_stats_map.sum(XDP.DROP)).toMatchObject({ packets: 1n, bytes: 42n });
  expect(spec.load().maps.xdp_stats_map.sum(XDP.DROP)).toMatchObject({ packets: 0n });
  expect(kernelFolder('/sys/fs/bpf')).not.toContain('xdp_stats_map');
});

test('a freplace program says how it can be loaded', () => {
  const spec = openSpec(cFile('SEC("freplace/other") int extension(struct xdp_md *ctx) { return 2; }'));
  expect(() => spec.load()).toThrow("load({ types: { extension: 'xdp' } })");
});

test.each(['freplace/other', 'fentry/vfs_read', 'lsm.s/file_open', 'syscall'])(
  'the option types leaves nothing of the section %s',
  (section) => {
    const spec = openSpec(cFile(`SEC("${section}") int p(void *ctx) { return 2; }`));
    const { p } = spec.load({ types: { p: 'xdp' } }).programs;
    expect([p.run().retval, p.stats.stackDepth]).toEqual([2, 0]);
  },
);

test('a file with a struct_ops map loads without naming its programs', () => {
  const spec = openSpec(
    cFile(`${GPL}
    struct sock;
    struct tcp_congestion_ops { __u32 (*ssthresh)(struct sock *); char name[16]; };
    static int next(int n) { return n + 1; }
    SEC("struct_ops/threshold") __u32 threshold(__u64 *ctx) { return next(1); }
    SEC(".struct_ops") struct tcp_congestion_ops never_registered = { .ssthresh = (void *)threshold, .name = "unused" };
    SEC("tc") int p(struct __sk_buff *skb) { return next(skb->mark); }`),
  );
  const { p } = spec.load({ programs: ['p'] }).programs;
  expect([p.run().retval, p.stats.stackDepth]).toEqual([1, 0]);
  expect(spec.load({ programs: [], call: ['next'] }).functions.next(4)).toBe(5);
  const { programs, mocks } = spec.load({ programs: ['p'], mock: ['next'] });
  mocks.next.expect(0).returns(9);
  expect(programs.p.run().retval).toBe(9);
});

test('a faulty struct_ops program is no obstacle to a load that leaves it out', () => {
  const spec = openSpec(
    cFile(`${GPL}
    struct sock;
    struct tcp_congestion_ops { __u32 (*ssthresh)(struct sock *); char name[16]; };
    SEC("struct_ops/threshold") __u32 threshold(__u64 *ctx) { return ctx[9]; }
    SEC(".struct_ops") struct tcp_congestion_ops never_registered = { .ssthresh = (void *)threshold, .name = "unused" };
    SEC("kprobe") int p(void *ctx) { return 1; }`),
  );
  expect(spec.load({ programs: ['p'] }).programs.p.run().retval).toBe(1);
});
