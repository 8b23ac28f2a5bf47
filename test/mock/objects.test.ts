/** What survives in a rewritten object, and what clang does to functions that makes a mock unsound. */
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { ANY, TC, VerifierError, XDP, openSpec, skipIfIncapable } from '../../src/index.js';
import { readObject } from '../../src/object/read.js';
import { CallSites } from '../../src/rewrite/analysis/call-sites.js';
import { bothWays, cFile, debianObject, dnsQuery, fixture, forgive, objectOf } from '../support/bpf.js';
import { thrownBy } from '../support/scratch.js';

skipIfIncapable();

describe.each(bothWays(fixture('keeps')))('an object with no licence, rewritten from $from, keeps', ({ open }) => {
  const spec = open();

  test.each(['looping', 'relocated', 'external', 'deep'])('what %s needs', (name) => {
    const run = ({ programs }) => programs[name].run({ ctx: { mark: 3 } }).retval;
    const expected = run(spec.load({ programs: [name] }));
    const mocked = spec.load({ mock: ['step'], programs: [name] });
    mocked.mocks.step.mockImplementation((item: any) => item.id);
    expect(expected).toBeGreaterThan(0);
    expect([run(mocked), run(spec.load({ spy: ['step'], programs: [name] }))]).toEqual([expected, expected]);
  });

  test('a callback, which can be mocked itself', () => {
    const { programs, mocks } = spec.load({ mock: ['each'], programs: ['looping'] });
    mocks.each.expect(0, ANY);
    mocks.each.expect(1, ANY).returns(1);
    programs.looping.run();
    expect(() => mocks.each.mockReturnValue(2)).toThrow(/0 to 1/);
  });
});

test('a rewritten object keeps its line records', () => {
  const path = cFile(`struct item { int id; };
    static int step(struct item *item) { return 1; }
    SEC("xdp") int careless(struct xdp_md *ctx) { struct item item = {};
      return step(&item) + *(__u8 *)(long)ctx->data; }`);
  expect(() => openSpec(path).load({ mock: ['step'] })).toThrow(/^\S*inline\.bpf\.c:7: invalid access/);
});

test('a mock does not lend the GPL to code that lacks it', () => {
  const path = cFile(`static int step(int *n) { return 1; }
    SEC("tc") int chatty(void *ctx) { int n = 0; bpf_printk("hi"); return step(&n); }`);
  const error = thrownBy(() => openSpec(path).load({ mock: ['step'] }));
  expect([error instanceof VerifierError, error.message]).toEqual([true, expect.stringContaining('GPL')]);
});

describe('what clang changed', () => {
  const source = openSpec(fixture('optimised'));
  const object = openSpec(objectOf(fixture('optimised')));
  const ctx = { mark: 2, priority: 3 };

  test.each([
    ['constant_result', [2], /never reads its result/],
    ['global_constant', [2], /never reads its result/],
    ['ignores_second', [2, 42], /never uses its parameter b/],
    ['constant_argument', [5, 2], /dropped an unused or constant parameter/],
    ['half_inlined', [2], /inlined it into all\(\)/],
    ['vanished', [2], /no such function[^]*inlined/],
  ])('in %s is prevented from source, and refused from an object', (name, args, message) => {
    const outcome = (result: number) => {
      const { programs, mocks } = source.load({ mock: [name], programs: ['all'] });
      mocks[name].expect(...args).returns(result);
      return programs.all.run({ ctx }).retval;
    };
    expect(outcome(1000) - outcome(0)).toBe(1000);
    const { message: refusal } = thrownBy(() => object.load({ mock: [name] }));
    expect(refusal).toMatch(message);
    expect(refusal).toMatch(new RegExp(`^Cannot mock ${name}\\(\\)[^]*C file.*__weak`));
  });

  test('a pointer that is only read is recorded rightly or refused, and never written in vain', () => {
    const bpf = source.load({ mock: ['only_reads'], programs: ['all'] });
    bpf.mocks.only_reads.expect({ width: 2, height: 3 });
    bpf.mocks.only_reads.expect(ANY).sets({ box: { height: 103 } });
    expect(-bpf.programs.all.run({ ctx }).retval + bpf.programs.all.run({ ctx }).retval).toBe(100);

    const attempt = () => {
      const loaded = object.load({ mock: ['only_reads'], programs: ['all'] });
      loaded.mocks.only_reads.expect({ width: 2, height: 3 });
      loaded.programs.all.run({ ctx });
      try {
        loaded.mocks.only_reads.expect(ANY).sets({ box: { height: 103 } });
      } finally {
        forgive(loaded);
      }
    };
    expect(attempt).toThrow(/replaced its parameter box|never writes there/);
  });

  test('a result that the real function never gives is refused from an object, whose caller has lost its check', () => {
    const [fromSource, fromObject] = [source, object].map((spec) =>
      spec.load({ mock: ['zero_or_two'], programs: ['ranged'] }),
    );
    fromSource.mocks.zero_or_two.mockReturnValue(-1);
    fromObject.mocks.zero_or_two.mockReturnValue(2);
    expect([fromSource, fromObject].map(({ programs }) => programs.ranged.run().retval)).toEqual([7, 2]);
    expect(() => fromObject.mocks.zero_or_two.mockReturnValue(-1)).toThrow(
      /outside what the real function returns \(0 to 2\)/,
    );
  });

  test('a static variable that became a flag is refused', () => {
    expect(() => source.load({ programs: ['leveller'] }).variables.level.get()).toThrow(/level.*volatile/);
  });

  test('functions that it left alone are mocked in an object', () => {
    const { programs, mocks } = object.load({ mock: ['plain', 'global_plain'], programs: ['all'] });
    mocks.plain.expect(2, 3).returns(1000);
    mocks.global_plain.expect(expect.objectContaining(ctx), 2).returns(2000);
    expect(programs.all.run({ ctx }).retval).toBeGreaterThan(3000);
  });

  test('a function that is wholly inlined is refused', () => {
    expect(() => openSpec(objectOf(fixture('router'))).load({ mock: ['charge'] })).toThrow(
      /nothing in the object calls it.*inlined/,
    );
  });
});

test('a mock that could intercept nothing is refused', () => {
  const spec = openSpec(fixture('gateway'));
  expect(() => spec.load({ mock: ['fold'] })).toThrow(/no program in gateway\.bpf\.c calls it/);
  expect(() => spec.load({ mock: ['score'], programs: ['admit'] })).toThrow(/only programs that are not loaded/);
  expect(() => spec.load({ mock: ['tally'] })).toThrow(/no program array/);
  expect(() => spec.load({ mock: ['score'], spy: ['score'] })).toThrow(/both mock and spy/);
  expect(() => spec.load({ fake: { score: 'fold' } })).toThrow(/fold\(\) cannot stand in.*__u16 \(__u32\)/);
});

describe.each(bothWays(fixture('router')))('a tail-call target, from $from', ({ open }) => {
  const spec = open();

  test('is replaced, and sees the context and the packet as its caller left them', () => {
    const { programs, mocks } = spec.load({ mock: ['deliver'] });
    mocks.deliver.expect(expect.objectContaining({ cb: [7], data: dnsQuery().with(0, 0x11) })).returns(TC.REDIRECT);
    expect(programs.ingress.run({ data: dnsQuery() })).toMatchObject({
      retval: TC.REDIRECT,
      data: dnsQuery().with(0, 0x11),
    });
  });

  test('is spied on, and slots that the test changed stay so when the spy learns to answer', () => {
    const { programs, mocks, maps } = spec.load({ spy: ['deliver'] });
    maps.stages.delete(0);
    maps.stages.set(2, programs.deliver);
    mocks.deliver.mockReturnValueOnce(9);
    expect([0, 2, 2].map((mark) => programs.ingress.run({ ctx: { mark } }).retval)).toEqual([TC.SHOT, 9, TC.PIPE]);
    expect(maps.stages.get(2)).toBe(programs.deliver);
  });

  test('cannot be lent to another collection', () => {
    expect(() => spec.load().maps.stages.set(1, spec.load({ mock: ['deliver'] }).programs.deliver)).toThrow(
      /another collection/,
    );
  });
});

test('an inlined function that makes a tail call can be mocked', () => {
  const path =
    cFile(`struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, int); } next SEC(".maps");
    static __always_inline int leave(struct __sk_buff *skb, int slot) { bpf_tail_call_static(skb, &next, 0); return slot; }
    static __always_inline int leave_to(struct __sk_buff *skb, const int slot) { bpf_tail_call_static(skb, &next, slot); return 0; }
    SEC("tc") int entry(struct __sk_buff *skb) { return leave(skb, 1) + leave_to(skb, 0); }`);
  const { programs, mocks } = openSpec(path).load({ mock: ['leave', 'leave_to'] });
  mocks.leave.expect(ANY, 1).returns(10);
  mocks.leave_to.expect(ANY, 0).returns(5);
  expect(programs.entry.run().retval).toBe(15);
});

describe("Debian's objects", () => {
  test.each(['alw_all', 'dny_all', 'alw_udp', 'dny_ip', 'alw_eth'])(
    'a spy on every helper changes nothing in xdpfilt_%s',
    (kind) => {
      const name = `xdpfilt_${kind}`;
      const spec = openSpec(debianObject(name));
      const frames = [
        dnsQuery(),
        dnsQuery().with(37, 54),
        dnsQuery().with(33, 9),
        dnsQuery().with(5, 7),
        dnsQuery().slice(0, 20),
      ];
      const outcome = (spy: string[]) => {
        const { programs, maps, mocks } = spec.load({ spy });
        const rules = {
          filter_ports: [0x3500, 0b1010],
          filter_ipv4: ['10.0.0.9', 0b10],
          filter_ethernet: [Uint8Array.of(2, 0, 0, 0, 0, 7), 0b10],
        };
        const present = Object.entries(rules).filter(([map]) => map in maps);
        for (const [map, [key, flags]] of present) maps[map].set(key, flags);
        const verdicts = frames.map((data) => programs[name].run({ data }).retval);
        for (const helper of spy) expect(mocks[helper]).toHaveBeenCalled();
        return {
          verdicts,
          counters: [0, 1, 2].map((action) => maps.xdp_stats_map.sum(action)),
          hits: present.map(([map, [key]]) => maps[map].sum(key)),
        };
      };
      const helpers = [...helpersCalledIn(debianObject(name))];
      const plain = outcome([]);
      expect(plain.verdicts).toEqual(expect.arrayContaining([XDP.DROP, XDP.PASS]));
      expect(outcome(helpers)).toEqual(plain);
    },
  );
});

function helpersCalledIn(path: string) {
  return new Set(new CallSites(readObject(readFileSync(path))).called.filter((name) => name.startsWith('bpf_')));
}
