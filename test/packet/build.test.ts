import { describe, expect, test } from 'vitest';
import * as p from '../../src/packet/index.js';
import { thrownBy } from '../support/scratch.js';
import { hex } from './wireshark.js';

const { dissect, eth, fragment, geneve, gre, gtpu, icmp, ipv4, ipv6, packet, padding, tcp, udp, vlan } = p;

test('the defaults are fixed', () => {
  // The IPv4 header sums as 4500 + 001e + 4011 + 0a00 + 0001 + 0a00 + 0002 = 9932, whose complement is 66cd.
  expect(packet(eth(), ipv4(), udp({ sport: 1234, dport: 53 }), 'hi')).toStrictEqual(
    hex('020000000002 020000000001 0800  4500001e 00000000 401166cd 0a000001 0a000002  04d20035 000a7e67 6869'),
  );
});

test('types, lengths and checksums can be overridden, even with zero', () => {
  const bytes = packet(
    eth({ type: 0 }),
    ipv4({ headerLength: 0, length: 0, protocol: 0, checksum: 0 }),
    udp({ length: 1, checksum: 2 }),
  );
  expect(bytes.slice(12)).toEqual(hex('0000  40000000 00000000 40000000 0a000001 0a000002  c0000009 00010002'));
});

test('a UDP sum of zero is sent as 0xffff', () => {
  const balance = packet(ipv4(), udp(), hex('0000')).slice(26, 28);
  expect(packet(ipv4(), udp(), balance).slice(26, 28)).toEqual(hex('ffff'));
});

test('payloads are joined, and text is UTF-8', () => {
  expect(packet('é', hex('01'), Buffer.from([2]))).toStrictEqual(hex('c3a9 01 02'));
});

test('a dissected layer can be edited and built again', () => {
  const [link, ip, ...rest] = dissect(packet(eth(), ipv4(), tcp()));
  const edited = ipv4({ ...(ip as p.Layer<'ipv4'>), ttl: 1, checksum: undefined });
  expect(packet(link, edited, ...rest)).toEqual(packet(eth(), ipv4({ ttl: 1 }), tcp()));
});

describe('a mistake is an error that names it, thrown from the line that made it', () => {
  const big = packet(eth(), ipv4(), udp(), new Uint8Array(100));
  const mistakes: [() => unknown, string][] = [
    [() => ipv4({ src: '10.1' }), "ipv4.src must be an IPv4 address such as '10.0.0.1', but is '10.1'."],
    [() => ipv4({ dst: '010.0.0.1' }), 'ipv4.dst must be an IPv4 address'],
    [() => ipv6({ src: 'fe80::1%eth0' }), 'ipv6.src must be an IPv6 address'],
    [() => ipv6({ dst: '10.0.0.1' }), 'ipv6.dst must be an IPv6 address'],
    [() => eth({ dst: '02:00:00:00:00' }), 'eth.dst must be a MAC address'],
    [() => ipv4({ ttl: 256 }), 'ipv4.ttl must be an integer from 0 to 255, but is 256.'],
    [() => ipv4({ ttl: null }), 'ipv4.ttl must be an integer'],
    [() => vlan({ id: 1.5 }), 'vlan.id must be an integer from 0 to 4095'],
    [() => tcp({ seq: -1 }), 'tcp.seq must be an integer from 0 to 4294967295'],
    [() => ipv4({ dontFragment: 1 } as any), 'ipv4.dontFragment must be true or false'],
    [
      () => ipv4({ fragmentOffset: 185 }),
      'ipv4.fragmentOffset must be a number of bytes from 0 to 65528 that is a multiple of 8',
    ],
    [() => ipv4({ fragmentOffset: NaN }), 'ipv4.fragmentOffset must be'],
    [() => udp({ dprot: 53 } as any), "udp has no field 'dprot'. Did you mean dport or sport?"],
    [() => udp(53 as any), 'udp must be an object, but is 53.'],
    [() => eth(ipv4() as any), 'eth was given the fields of another layer'],
    [() => tcp({ flags: 'SYN' }), 'tcp.flags must be letters of FSRPAUECN'],
    [() => tcp({ options: ['nop', { mss: 70_000 }] }), 'tcp.options[1].mss must be an integer from 0 to 65535'],
    [() => tcp({ options: [{ mss: 1, windowScale: 2 }] }), 'tcp.options[0] must be one option'],
    [() => tcp({ options: [{ sack: [1, 2] } as any] }), 'tcp.options[0].sack[0] must be a pair'],
    [() => tcp({ options: [{ kind: 1 }] }), 'tcp.options[0].kind is 1, which is a lone byte'],
    [() => tcp({ options: Array(11).fill({ mss: 1 }) }), 'tcp.options take 44 bytes, but the header has room for 40.'],
    [
      () => geneve({ options: [{ class: 1, type: 1, data: hex('01') }] }),
      'geneve.options[0].data must be a multiple of 4',
    ],
    [() => gtpu({ extensions: [{ type: 1, data: hex('01') }] }), 'gtpu.extensions[0].data must be one of 2, 6, 10'],
    [() => p.ipv6Routing({ segments: ['::1', 'x'] }), 'ipv6Routing.segments[1] must be an IPv6 address'],
    [() => packet(ipv4({ options: hex('01') })), 'The computed ipv4.headerLength must be'],
    [() => packet(ipv4(), icmp({ mtu: 1400 })), 'icmp.mtu is in the header only if type is 3 and code is 4.'],
    [() => packet(gre({ keyPresent: false, key: 1 })), 'gre.key is in the header only if keyPresent is true.'],
    [() => packet(eth(), udp()), 'eth.type has no usual value for udp'],
    [() => packet(tcp()), 'Put ipv4() or ipv6() before tcp, or give the checksum.'],
    [() => packet(eth as any), 'Argument 1 of packet() must be a layer such as eth()'],
    [() => packet([eth()] as any), 'spread a list of layers'],
    [() => packet(eth(), 'text', ipv4()), 'Argument 3 of packet() is the header ipv4, but follows a payload'],
    [() => packet(eth(), padding(1), 'text'), 'Put padding last.'],
    [() => padding(-1), 'The size of padding must be an integer from 0'],
    [
      () => packet(ipv4(), ipv4(), new Uint8Array(65_516)),
      'The computed ipv4#2.length must be an integer from 0 to 65535, but is 65536.',
    ],
    [() => packet(new Uint8Array(262_145)), 'The packet has 262,145 bytes, and the limit is 262,144 bytes.'],
    [() => packet(...Array(1025).fill(vlan())), 'The packet has 1,025 headers, and the limit is 1024.'],
    [() => dissect('0200' as any), 'The packet must be a Uint8Array'],
    [() => dissect(big, { from: 'ip' as any }), 'options.from must be one of eth, vlan'],
    [() => dissect(big, { udpPorts: { 1: 'x' as any } }), 'options.udpPorts[1] must be one of'],
    [() => fragment(big, { mtu: 27 }), 'options.mtu must be an integer from 28'],
    [() => fragment(packet(eth(), p.arp()), { mtu: 100 }), 'it has no IP header'],
    [() => fragment(big.slice(0, 60), { mtu: 40 }), 'claims 128 bytes, but has only 46 bytes'],
    [() => fragment(fragment(big, { mtu: 68 })[0], { mtu: 40 }), 'it is a fragment already'],
    [() => fragment(packet(eth(), ipv4({ dontFragment: true }), big), { mtu: 68 }), 'ipv4.dontFragment is set'],
  ];
  test.each(mistakes.map(([mistake, message]) => [message, mistake] as const))('%s', (message, mistake) => {
    const error = thrownBy(mistake);
    expect(error).toBeInstanceOf(p.PacketError);
    expect(error.message).toContain(message);
    expect(error.stack.match(/\n +at .*/)[0]).toContain('build.test.ts');
  });
});

test('a packet that fits is its own only fragment', () => {
  const bytes = packet(eth(), ipv6(), udp(), 'hi');
  expect(fragment(bytes, { mtu: 50 })).toEqual([bytes]);
});
