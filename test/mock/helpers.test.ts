import { describe, expect, test } from 'vitest';
import { ANY, TC, VerifierError, openSpec, skipIfIncapable } from '../../src/index.js';
import { GPL, bothWays, cFile, dnsQuery, fixture, forgive } from '../support/bpf.js';
import { thrownBy } from '../support/scratch.js';

skipIfIncapable();

describe.each(bothWays(fixture('helpers')))('from $from', ({ open }) => {
  const spec = open();

  test('bpf_fib_lookup fills in a route, and bpf_redirect gets it', () => {
    const { programs, mocks } = spec.load({ mock: ['bpf_fib_lookup', 'bpf_redirect'], programs: ['route'] });
    mocks.bpf_fib_lookup
      .expect(ANY, { family: 2, ifindex: 1, ipv4_dst: '10.0.0.2' }, 64, 0)
      .sets({ params: { ifindex: 4, dmac: '02:00:00:00:00:09' } });
    mocks.bpf_redirect.expect(4, 0).returns(TC.REDIRECT);
    expect(programs.route.run().retval).toBe(TC.REDIRECT);
  });

  test("keys and values follow each map's own types", () => {
    const { programs, mocks } = spec.load({ mock: ['bpf_map_lookup_elem'], programs: ['look_up'] });
    mocks.bpf_map_lookup_elem.expect('sessions', 70_000).returns({ port: 443 });
    mocks.bpf_map_lookup_elem.expect('counts', 443).returns(12);
    mocks.bpf_map_lookup_elem.expect('sessions', ANY).returns(null);
    expect([70_000, 1].map((mark) => programs.look_up.run({ ctx: { mark } }).retval)).toEqual([12, -1]);
  });

  test("an answer for another map's type is an error", () => {
    const { programs, mocks } = spec.load({ mock: ['bpf_map_lookup_elem'], programs: ['look_up'] });
    mocks.bpf_map_lookup_elem.mockReturnValue({ port: 443 });
    expect(() => programs.look_up.run()).toThrow(/result of bpf_map_lookup_elem\(\).*not an integer/);
  });

  test('each call gets a value of its own, as it was when the test gave it', () => {
    const { programs, mocks } = spec.load({ mock: ['bpf_map_lookup_elem'], programs: ['count_twice'] });
    const [key, value] = [{ value: 1 }, { value: 5 }];
    mocks.bpf_map_lookup_elem.expect('counts', key).returns(value).times(2);
    key.value = value.value = 0;
    expect(programs.count_twice.run().retval).toBe(5);
  });

  test('a spy shows what a lookup found', () => {
    const { programs, mocks, maps } = spec.load({ spy: ['bpf_map_lookup_elem'], programs: ['look_up'] });
    maps.sessions.set(1, { user: 5, port: 80 });
    expect(programs.look_up.run({ ctx: { mark: 1 } }).retval).toBe(-2);
    expect(mocks.bpf_map_lookup_elem.mock.calls).toEqual([
      ['sessions', { value: 1 }],
      ['counts', { value: 80 }],
    ]);
    expect(mocks.bpf_map_lookup_elem.mock.results.map(({ value }) => value)).toEqual([{ user: 5, port: 80 }, null]);
  });

  test('the nth call fails in one line', () => {
    const { programs, mocks, maps } = spec.load({ spy: ['bpf_map_update_elem'], programs: ['store_three'] });
    mocks.bpf_map_update_elem.mockNthReturnValue(2, -12);
    expect([programs.store_three.run().retval, maps.sessions.keys().sort()]).toEqual([2, [1, 3]]);
    expect(mocks.bpf_map_update_elem).toHaveBeenNthCalledWith(2, 'sessions', { value: 2 }, { user: 20, port: 80 }, 0n);
  });

  test('a spy fails only the call that an expectation describes', () => {
    const { programs, mocks, maps } = spec.load({ spy: ['bpf_map_update_elem'], programs: ['store_three'] });
    mocks.bpf_map_update_elem.expect('sessions', 3, ANY, ANY).returns(-7);
    expect([programs.store_three.run().retval, maps.sessions.keys().sort()]).toEqual([3, [1, 2]]);
  });

  test('a mocked tail call shows its slot, with no target loaded', () => {
    const { programs, mocks } = spec.load({ mock: ['bpf_tail_call'], programs: ['jump'] });
    mocks.bpf_tail_call.expect(expect.objectContaining({ mark: 3 }), 'stages', 3);
    expect(programs.jump.run({ ctx: { mark: 3 } }).retval).toBe(2);
  });

  test('a spied tail call jumps, unless the test answers it, and slots survive that', () => {
    const { programs, mocks, maps, variables } = spec.load({
      spy: ['bpf_tail_call', 'landing'],
      programs: ['jump', 'landing'],
    });
    maps.stages.set(1, programs.landing);
    const run = (mark: number) => programs.jump.run({ ctx: { mark } }).retval;
    expect([run(1), run(0)]).toEqual([7, 2]);
    mocks.bpf_tail_call.mockReturnValueOnce(-2);
    expect([run(1), run(1), variables.runs.get()]).toEqual([2, 7, 2]);
    expect(mocks.landing.mock.results.map(({ value }) => value)).toEqual([7, 7]);
  });

  test('a buffer is recorded as bytes, and filled whole', () => {
    const bpf = spec.load({ mock: ['bpf_skb_load_bytes'], spy: ['bpf_skb_store_bytes'], programs: ['copy_bytes'] });
    const { programs, mocks, variables } = bpf;
    variables.loaded.set([9, 9, 9, 9]);
    mocks.bpf_skb_load_bytes.expect(ANY, 2, ANY, 4).sets({ to: Uint8Array.of(7, 8, 1) });
    mocks.bpf_skb_store_bytes.expect(ANY, 0, [7, 8], 2, 0);
    expect(programs.copy_bytes.run({ data: dnsQuery() }).data).toEqual(dnsQuery().with(0, 7).with(1, 8));
    expect(variables.loaded).toHold([7, 8, 1, 0]);
    mocks.bpf_skb_load_bytes.expect(ANY, ANY, ANY, ANY).sets({ to: 'long' });
    expect(() => programs.copy_bytes.run()).toThrow(/5 bytes do not fit its 4/);
    forgive(bpf);
  });

  describe('a helper that hands out a reference', () => {
    test('returns null', () => {
      const { programs, mocks } = spec.load({ mock: ['bpf_sk_lookup_tcp'], programs: ['find_socket'] });
      mocks.bpf_sk_lookup_tcp.expect(ANY, { ipv4: { dport: 80 } }, 12, ANY, 0).returns(null);
      expect(programs.find_socket.run().retval).toBe(-1);
      mocks.bpf_sk_lookup_tcp.mockReturnValue(new Uint8Array(80));
      expect(() => programs.find_socket.run()).toThrow(
        /not with a mock of bpf_sk_lookup_tcp\(\) that returns a pointer/,
      );
    });

    test('cannot lose its release, and the mock at fault is named', () => {
      const error = thrownBy(() => spec.load({ mock: ['bpf_sk_release', 'bpf_redirect'] }));
      expect(error).toBeInstanceOf(VerifierError);
      expect(error.message).toMatch(
        /^The verifier accepts find_socket\(\) as it is written, but not with the mock of bpf_sk_release\(\)\./,
      );
    });
  });

  test('a helper that nothing calls is refused', () => {
    expect(() => spec.load({ mock: ['bpf_ktime_get_ns'] })).toThrow(/no program in .* calls it/);
  });
});

test.each(bothWays(fixture('kfuncs')))('kfuncs are mocked from $from, also where the kernel lacks them', ({ open }) => {
  const { programs, mocks } = open().load({ mock: ['bpf_vendor_acquire', 'bpf_vendor_check', 'bpf_vendor_release'] });
  mocks.bpf_vendor_acquire.expect(5).returns({ number: 8 });
  mocks.bpf_vendor_check.expect({ number: 8 }, 3).returns(4);
  mocks.bpf_vendor_release.expect({ number: 8 });
  mocks.bpf_vendor_acquire.expect(0);
  expect([5, 0].map((mark) => programs.check.run({ ctx: { mark } }).retval)).toEqual([4, -1]);
});

test('a helper is faked in C, by a function that may call the real one', () => {
  const path = cFile(`${GPL}
    static __u64 halted(void) { return bpf_ktime_get_ns() ? 5 : 6; }
    SEC("tc") int now(void *ctx) { return bpf_ktime_get_ns(); }`);
  const { programs, mocks } = openSpec(path).load({ fake: { bpf_ktime_get_ns: 'halted' } });
  expect(programs.now.run().retval).toBe(5);
  expect(mocks.bpf_ktime_get_ns.mock.results).toEqual([{ type: 'return', value: 5n }]);
});

test('what a timer calls later cannot be mocked, if a loaded program sets that timer', () => {
  const path = cFile(`${GPL}
    struct slot { struct bpf_timer timer; };
    struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, struct slot); } slots SEC(".maps");
    __u64 fired;
    static int expire(void *map, int *key, struct slot *slot) { fired = bpf_ktime_get_ns(); return 0; }
    SEC("tc") int arm(void *ctx) {
      int key = 0;
      struct slot *slot = bpf_map_lookup_elem(&slots, &key);
      return slot ? bpf_timer_set_callback(&slot->timer, expire) : 0;
    }
    SEC("tc") int now(void *ctx) { return bpf_ktime_get_ns(); }`);
  expect(() => openSpec(path).load({ mock: ['bpf_ktime_get_ns'] })).toThrow(/timer callback expire\(\)/);
  expect(() => openSpec(path).load({ mock: ['bpf_ktime_get_ns'], programs: ['now'] })).not.toThrow();
});
