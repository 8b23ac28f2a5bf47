/** Functions that are inlined because no BPF call could carry them, and parsers. */
import { describe, expect, test } from 'vitest';
import { ANY, VerifierError, openSpec, skipIfIncapable } from '../../src/index.js';
import { dnsQuery, fixture } from '../support/bpf.js';

skipIfIncapable();

const spec = openSpec(fixture('parsers'));
const data = dnsQuery().with(19, 5);
const COMBINED = [{ a: 1, b: 2 }, { a: 3n, b: 4n }, { items: [5n, 6n, 7n, 8n], tag: 'abc' }, -1];

describe('structs by value, seven parameters and void', () => {
  const ctx = { mark: 4 };

  test('are mocked', () => {
    const { programs, mocks, variables } = spec.load({ mock: ['combine', 'report'], programs: ['wide'] });
    mocks.combine.expect(...COMBINED).returns({ a: 20, b: 30 });
    mocks.report.expect(-1, 2, 3, 4, 5, 0, expect.objectContaining(ctx)).sets({ out: 99 });
    expect([programs.wide.run({ ctx }).retval, variables.kept.get()]).toEqual([99, { a: 20n, b: 30n }]);
    expect(() => mocks.report.mockReturnValue(1)).toThrow(/void/);
  });

  test('are spied on', () => {
    const { programs, mocks, variables } = spec.load({ spy: ['combine', 'report'], programs: ['wide'] });
    const result = { a: 6n, b: 2n ** 64n - 12n };
    expect([programs.wide.run({ ctx }).retval, variables.kept.get()]).toEqual([17, result]);
    expect(mocks.combine).toHaveBeenCalledExactlyOnceWith(...COMBINED);
    expect([mocks.combine.mock.results[0].value, mocks.report.mock.results[0].value]).toEqual([result, undefined]);
  });

  test('are faked', () => {
    expect(spec.load({ fake: { report: 'other_report' }, programs: ['wide'] }).programs.wide.run().retval).toBe(5);
  });

  test('are called', () => {
    const { combine, report } = spec.load({ call: ['combine', 'report'], programs: [] }).functions;
    const out = { value: 0 };
    expect(combine(...COMBINED.with(3, 2))).toEqual({ a: 6n, b: 24n });
    expect([report(1, 2, 3, 4, 5, out, { ctx }), out.value]).toEqual([undefined, 19]);
  });
});

describe('parsers', () => {
  test.each([
    ['parse_eth', 'ttl_of', 0x0240],
    ['classify', 'checked_before', 5],
    ['has_room', 'checked_inside', 5],
    ['ip_header', 'checked_after', 64],
  ])('a spy on %s leaves the bounds checks of %s as they were', (name, program, retval) => {
    const { programs, mocks } = spec.load({ spy: [name], programs: [program] });
    expect(programs[program].run({ data }).retval).toBe(retval);
    expect(programs[program].run({ data: new Uint8Array(14) }).retval).toBe(-1);
    expect(mocks[name]).toHaveBeenCalled();
  });

  test("a mock keeps the caller's own check", () => {
    const { programs, mocks } = spec.load({ mock: ['classify'], programs: ['checked_before'] });
    mocks.classify.mockImplementation((start: any, end: any) => Number(end - start));
    expect(programs.checked_before.run({ data }).retval).toBe(47);
  });

  test('a mock can move a cursor and hand out a header', () => {
    const { programs, mocks } = spec.load({ mock: ['parse_eth'], programs: ['ttl_of'] });
    mocks.parse_eth.expect(ANY, ANY, ANY).returns(-1);
    expect(programs.ttl_of.run({ data }).retval).toBe(-1);
    mocks.parse_eth.mockImplementation((cursor: any, _, eth: any) => {
      cursor.pos += 14n;
      eth.value = { h_dest: '00:00:00:00:00:07' };
      return 0x0800;
    });
    expect(programs.ttl_of.run({ data }).retval).toBe(0x0740);
  });

  test('a result that the caller uses as an index may be any that is in range', () => {
    const { programs, mocks } = spec.load({ mock: ['slot_of'], programs: ['indexed'] });
    mocks.slot_of.mockImplementation((n: any) => n);
    expect([0, 7, 3].map((mark) => programs.indexed.run({ ctx: { mark } }).retval)).toEqual([10, 17, 13]);
    expect(() => programs.indexed.run({ ctx: { mark: 5000 } })).toThrow(/mock of slot_of\(\) that returns 5000/);
  });

  test('so may a verdict, and an offset that is written', () => {
    const { programs, mocks } = spec.load({ mock: ['allows', 'find_payload'], programs: ['verdict', 'payload'] });
    mocks.allows.mockReturnValueOnce(1).mockReturnValueOnce(0);
    mocks.find_payload.expect(ANY).sets({ offset: 19 });
    expect([
      programs.verdict.run().retval,
      programs.verdict.run().retval,
      programs.payload.run({ data }).retval,
    ]).toEqual([1, 0, 5]);
  });

  test('a spy can make a parser fail', () => {
    const { programs, mocks } = spec.load({ spy: ['parse_eth'], programs: ['ttl_of'] });
    mocks.parse_eth.mockReturnValueOnce(-1);
    expect([programs.ttl_of.run({ data }).retval, programs.ttl_of.run({ data }).retval]).toEqual([-1, 0x0240]);
  });

  test('a made-up header is refused where the caller compares it with the end of the packet', () => {
    const { programs, mocks } = spec.load({ mock: ['ip_header'], programs: ['checked_after'] });
    expect(() => mocks.ip_header.mockReturnValue({ ttl: 1 })).toThrow(/compares that pointer/);
    mocks.ip_header.mockReturnValue(null);
    expect(programs.checked_after.run().retval).toBe(-1);
  });

  test('a caller that never checks for null gets a value, and cannot get null', () => {
    const { programs, mocks } = spec.load({ mock: ['current'], programs: ['trusting'] });
    mocks.current.mockReturnValue({ b: 9 });
    expect(programs.trusting.run().retval).toBe(9);
    mocks.current.mockReturnValue(null);
    expect(() => programs.trusting.run()).toThrow(/mock of current\(\) that returns null/);
  });
});

describe('call', () => {
  const call = [
    'parse_eth',
    'skip',
    'decrement',
    'unchecked_ttl',
    'pick',
    'or_default',
    'first_letter',
    'add_up',
    'total_in',
    'byte_at',
    'same_byte',
    'ttl_in',
    'mark',
  ];
  const load = (options = {}) => spec.load({ call, programs: [], ...options });

  test('a cursor takes a packet, and then holds the rest of it', () => {
    const { parse_eth, skip } = load().functions;
    const [cursor, eth, span] = [{ pos: data }, { value: null }, { pos: data, end: null }];
    expect([parse_eth(cursor, null, eth), cursor.pos, eth.value]).toEqual([
      0x0800,
      data.slice(14),
      expect.objectContaining({ h_proto: 0x0800 }),
    ]);
    expect([0, 13].map((length) => parse_eth(data.slice(0, length), null, {}))).toEqual([-1, -1]);
    expect([skip(span, 40), skip(span, 3), skip(span, 2), span.pos]).toEqual([0, -1, 0, new Uint8Array(0)]);
  });

  test('a packet is updated in place', () => {
    const { decrement, unchecked_ttl } = load().functions;
    const ip = data.slice(14);
    decrement(ip, null);
    expect([ip[8], unchecked_ttl(ip, null)]).toEqual([63, 63]);
    expect(() => unchecked_ttl(ip.slice(0, 4), null)).toThrow(/refuses unchecked_ttl\(\) with these arguments/);
  });

  test('every pointer that is checked against the end lies in the packet', () => {
    const { byte_at, same_byte, ttl_in } = load().functions;
    expect([byte_at(data, 19, null), byte_at(data, 42, null)]).toEqual([5, -1]);
    expect([same_byte(data, data.subarray(6), null), same_byte(data, data.subarray(1), null)]).toEqual([1, 0]);
    expect([ttl_in({ data }, data.subarray(14)), ttl_in({}, data.slice(14, 30))]).toEqual([64, -1]);
    expect(() => same_byte(data, data.slice(6), null)).toThrow(/second packet/);
    expect(() => ttl_in({}, { ttl: 1 })).toThrow(/checked against the packet's end/);
  });

  test('a function that trusts its callers is verified for each call', () => {
    const { pick } = load().functions;
    expect([pick(0), pick(7)]).toEqual([10, 17]);
    expect(() => pick(100_000)).toThrow(VerifierError);
  });

  test('pointers take null, a bare value, a string, an array and a map', () => {
    const { functions, maps } = load();
    maps.totals.set(0, 12);
    expect([null, 4, { value: 5 }, null].map((value) => functions.or_default(value))).toEqual([-1, 4, 5, -1]);
    expect([functions.first_letter('A'), functions.add_up([1, 2, 3]), functions.total_in(maps.totals)]).toEqual([
      65,
      6,
      { value: 12n },
    ]);
  });

  test('the context takes what run() takes, and mocks apply', () => {
    const { functions, mocks } = load({ mock: ['slot_of'] });
    const skb = { data: new Uint8Array(60), ctx: { priority: 2 } };
    mocks.slot_of.mockImplementation((n: any) => n * 2);
    expect([functions.mark(skb, 20), skb.ctx]).toEqual([60, expect.objectContaining({ mark: 42 })]);
  });

  test('wrong arguments are named', () => {
    const { functions } = load();
    expect(() => functions.pick()).toThrow(/pick\(index\) takes 1 argument/);
    expect(() => functions.pick(-1)).toThrow(/Cannot call pick\(\): index: -1 is out of range/);
    expect(() => functions.decrement(data, 0)).toThrow(/data_end: 0 is not null/);
    expect(() => spec.load({ call: ['wide'] })).toThrow(/programs\.wide\.run\(\)/);
  });
});
