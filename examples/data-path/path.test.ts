/** A data path built around a struct of pointers: each step on its own, then the steps together. */
import { describe, expect, test } from 'vitest';
import { XDP, openSpec, skipIfIncapable } from 'ebpftest';
import { arp, eth, ipv4, packet, udp } from 'ebpftest/packet';

skipIfIncapable();

const spec = openSpec(new URL('./path.bpf.c', import.meta.url));
const steps = () => spec.load({ call: ['parse', 'admit', 'forward'], programs: [] }).functions;

const mac = '02:00:00:00:09:09';
const arriving = (ttl = 64) => packet(eth(), ipv4({ dst: '10.0.9.1', ttl }), udp());
const leaving = () => packet(eth({ dst: mac }), ipv4({ dst: '10.0.9.1', ttl: 63 }), udp());

describe('one step', () => {
  test('parse points the journey at the IP header', () => {
    const journey = { frame: { data: arriving(7) } };

    expect(steps().parse(journey)).toBe(0);
    expect(journey).toMatchObject({ ip: { ttl: 7 } });
  });

  test('parse leaves ARP alone', () => {
    expect(steps().parse({ frame: { data: packet(eth(), arp()) } })).toBe(-1);
  });

  test.each([
    { ip: { ttl: 1, tot_len: 100 }, counter: 'expired' },
    { ip: { ttl: 9, tot_len: 1281 }, counter: 'oversized' },
  ])('admit counts $ip as $counter', ({ ip, counter }) => {
    const counters = {};

    expect(steps().admit({ ip, settings: { mtu: 1280 }, counters })).toBe(-1);
    expect(counters).toMatchObject({ [counter]: 1n });
  });

  test('forward rewrites the packet that the journey points into', () => {
    const data = arriving();
    const journey = { frame: { data }, eth: data, ip: data.subarray(14), hop: { mac }, counters: {} };

    steps().forward(journey);

    expect(journey.frame.data).toEqual(leaving());
  });
});

test('one journey goes from step to step', () => {
  const { parse, admit, forward } = steps();
  const journey = { frame: { data: arriving() }, settings: { mtu: 1500 }, counters: {}, hop: { mac } };

  parse(journey);
  admit(journey);
  forward(journey);

  expect(journey.frame.data).toEqual(leaving());
  expect(journey.counters).toEqual({ forwarded: 1n, expired: 0n, oversized: 0n });
});

describe('the whole program', () => {
  test('forwards by its table', () => {
    const { programs, maps } = spec.load();
    maps.routes.set('10.0.9.1', { mac });

    expect(programs.route.run({ data: arriving() })).toMatchObject({ retval: XDP.TX, data: leaving() });
  });

  test('drops what admit refuses', () => {
    const { programs, mocks } = spec.load({ spy: ['admit'] });

    expect(programs.route.run({ data: arriving(1) }).retval).toBe(XDP.DROP);
    expect(mocks.admit).toHaveLastReturnedWith(-1);
  });
});
