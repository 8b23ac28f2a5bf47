import { expect, test } from 'vitest';
import * as p from '../../src/packet/index.js';
import { hex } from './wireshark.js';

const { dissect, eth, icmp, ipv4, ipv6, packet, tcp, udp, vlan, vxlan } = p;
const names = (bytes: Uint8Array, options?: p.DissectOptions) =>
  dissect(bytes, options)
    .map(({ layer }) => layer)
    .join(' ');

test('every field of a frame is read', () => {
  const bytes = hex(`ffffffffffff 525400123456 0800  45b9002d 1234 4000 3f06 beef c0000201 c6336402
    01bb d431 00000001 00000002 6012 7210 cafe 0000 020405b4  78  0000`);
  expect(dissect(Buffer.from(bytes))).toStrictEqual([
    { layer: 'eth', dst: 'ff:ff:ff:ff:ff:ff', src: '52:54:00:12:34:56', type: 0x0800 },
    {
      layer: 'ipv4',
      ...{ version: 4, headerLength: 20, dscp: 46, ecn: 1, length: 45, id: 0x1234, reserved: 0, dontFragment: true },
      ...{ moreFragments: false, fragmentOffset: 0, ttl: 63, protocol: 6, checksum: 0xbeef },
      ...{ src: '192.0.2.1', dst: '198.51.100.2', options: [] },
    },
    {
      layer: 'tcp',
      ...{ sport: 443, dport: 54321, seq: 1, ack: 2, headerLength: 24, reserved: 0, flags: 'SA', window: 29200 },
      ...{ checksum: 0xcafe, urgentPointer: 0, options: [{ mss: 1460 }] },
    },
    { layer: 'payload', data: hex('78') },
    { layer: 'padding', data: hex('0000') },
  ]);
});

test.each([
  [new Uint8Array(), 'malformed', 'eth at byte 0 ends after 0 bytes, before the end of its dst'],
  [
    packet(eth(), ipv4()).slice(0, 23),
    'eth malformed',
    'ipv4 at byte 14 ends after 9 bytes, before the end of its protocol',
  ],
  [packet(eth(), ipv4({ version: 6 }), udp()), 'eth ipv4 malformed', 'ipv4 at byte 14 has version 6'],
  [
    packet(eth(), ipv4({ headerLength: 16 })),
    'eth ipv4 malformed',
    'ipv4 at byte 14 has a headerLength of 16, and the least is 20',
  ],
  [
    packet(eth(), ipv4({ length: 8 }), udp()),
    'eth ipv4 malformed',
    'ipv4 at byte 14 claims 8 bytes, less than its header of 20',
  ],
  [
    packet(eth(), ipv6(), udp(), 'hello').slice(0, -2),
    'eth ipv6 udp payload malformed',
    'ipv6 at byte 14 claims 53 bytes, but has only 51 bytes',
  ],
  [
    packet(eth(), ipv4(), tcp({ headerLength: 60 })),
    'eth ipv4 malformed',
    'tcp at byte 34 ends after 20 bytes, before the end of its options',
  ],
  [
    packet(eth(), ipv4(), udp({ length: 9 })),
    'eth ipv4 udp malformed',
    'udp at byte 34 claims 9 bytes, but has only 8 bytes',
  ],
])('a bad packet reads as far as it can (%#)', (bytes, layers, reason) => {
  expect(names(bytes)).toBe(layers);
  expect(dissect(bytes).at(-1)).toMatchObject({ reason });
});

test('options that cannot be listed are bytes, and do not hide what follows', () => {
  const layers = dissect(packet(eth(), ipv4({ options: hex('07000000') }), udp()));
  expect(layers.slice(1)).toMatchObject([{ options: hex('07000000') }, { layer: 'udp' }]);
});

test('only the first fragment has a transport header, and neither is malformed', () => {
  const fragments = p.fragment(packet(eth(), ipv4(), udp(), new Uint8Array(60)), { mtu: 68 });
  expect(fragments.map((bytes) => names(bytes))).toEqual(['eth ipv4 udp payload', 'eth ipv4 payload']);
});

test('an ICMP error may quote part of a packet', () => {
  const quote = packet(ipv4(), tcp(), 'hello').slice(0, 28);
  expect(names(packet(eth(), ipv4(), icmp({ type: 11 }), quote))).toBe('eth ipv4 icmp ipv4 payload');
});

test.each([
  { type: 100, after: 'ipv6 udp' },
  { type: 127, after: 'ipv6 udp' },
  { type: 200, after: 'payload' },
])('ICMPv6 of type $type is followed by $after', ({ type, after }) => {
  expect(names(packet(eth(), ipv6(), p.icmpv6({ type }), ipv6(), udp()))).toBe(`eth ipv6 icmpv6 ${after}`);
});

test.each([
  { why: 'too small to be one', error: icmp({ type: 11, rest: 31 << 16 }) },
  { why: "part of a redirect's gateway", error: icmp({ type: 5, rest: 0x0a20_0001 }) },
])('a size of a quote that is $why is ignored', ({ error }) => {
  expect(names(packet(eth(), ipv4(), error, ipv4(), udp(), new Uint8Array(200)))).toBe(
    'eth ipv4 icmp ipv4 udp payload',
  );
});

test('the first layer and the ports of tunnels can be chosen', () => {
  const tunnel = (dport: number) => packet(ipv4(), udp({ dport }), vxlan(), eth());
  expect(names(tunnel(8472), { from: 'ipv4' })).toBe('ipv4 udp payload');
  expect(names(tunnel(8472), { from: 'ipv4', udpPorts: { 8472: 'vxlan' } })).toBe('ipv4 udp vxlan eth');
  expect(names(tunnel(4789), { from: 'ipv4', udpPorts: { 4789: undefined } })).toBe('ipv4 udp payload');
});

test('nesting is followed for 1024 headers and no further', () => {
  const deepest = packet(eth(), ...Array(1022).fill(ipv4()), udp());
  expect(dissect(deepest).slice(1022)).toMatchObject([{ layer: 'ipv4' }, { layer: 'udp' }]);
  const endless = packet(eth(), vlan({ type: 0x8100 }), hex('00018100'.repeat(60_000)));
  expect(dissect(endless).slice(1024)).toMatchObject([{ reason: 'more than 1024 headers are nested' }]);
});

test.each([
  ['2001:DB8:0:0:1:0:0:1', '2001:db8::1:0:0:1'],
  ['2001:db8:0:1:1:1:1:1', '2001:db8:0:1:1:1:1:1'],
  ['::ffff:a00:1', '::ffff:10.0.0.1'],
  ['::10.0.0.1', '::a00:1'],
  ['0:0:0:0:0:0:0:0', '::'],
])('the IPv6 address %s reads as %s', (src, canonical) => {
  expect(dissect(packet(eth(), ipv6({ src })))[1]).toMatchObject({ src: canonical });
});
