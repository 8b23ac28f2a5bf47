import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { auditChecksums } from '../../src/packet/audit.js';
import * as p from '../../src/packet/index.js';
import { layerStack } from './arbitraries.js';
import { hex, tshark } from './wireshark.js';

const { arp, eth, geneve, gre, gtpu, icmp, icmpv6, ipv4, ipv6, packet, tcp, udp, vlan, vxlan } = p;
const STATUS = ['ip', 'tcp', 'udp', 'icmp', 'icmpv6', 'gre'].map((name) => `${name}.checksum.status`);
const [BAD, GOOD] = ['0', '1'];
const statuses = (row: Record<string, string>) => STATUS.flatMap((name) => row[name].split(',').filter(Boolean));
const route = ['2001:db8::a', '2001:db8::b'];

const cases: [name: string, parts: p.PacketPart[], fields: Record<string, string>][] = [
  [
    'two VLAN tags',
    [
      eth({ src: '0A-00-00-00-00-01', type: 0x88a8 }),
      vlan({ id: 100 }),
      vlan({ id: 4094, priority: 5, dropEligible: true }),
      ipv4(),
      udp(),
    ],
    {
      'eth.src': '0a:00:00:00:00:01',
      'ieee8021ad.id': '100',
      'vlan.id': '4094',
      'vlan.priority': '5',
      'vlan.dei': '1',
    },
  ],
  [
    'an ARP reply',
    [eth(), arp({ operation: 2, senderIp: '192.0.2.1', targetIp: '192.0.2.9', targetMac: '02:00:00:00:00:09' })],
    {
      'arp.opcode': '2',
      'arp.src.proto_ipv4': '192.0.2.1',
      'arp.dst.proto_ipv4': '192.0.2.9',
      'arp.dst.hw_mac': '02:00:00:00:00:09',
    },
  ],
  [
    'IPv4 with options',
    [
      eth(),
      ipv4({ dscp: 46, ecn: 1, id: 0x1234, dontFragment: true, ttl: 9, options: ['nop', { routerAlert: 0 }] }),
      udp(),
    ],
    {
      'ip.dsfield.dscp': '46',
      'ip.dsfield.ecn': '1',
      'ip.id': '0x1234',
      'ip.flags.df': '1',
      'ip.hdr_len': '28',
      'ip.opt.ra': '0',
    },
  ],
  [
    'an IPv4 source route',
    [eth(), ipv4({ options: [{ kind: 131, data: hex('04 0a000007 0a000008') }] }), tcp()],
    { 'ip.dst': '10.0.0.8' },
  ],
  [
    'a finished source route',
    [eth(), ipv4({ options: [{ kind: 137, data: hex('08 0a000007') }] }), tcp()],
    { 'ip.dst': '10.0.0.2' },
  ],
  [
    'TCP with options',
    [
      eth(),
      ipv4(),
      tcp({
        flags: 'SAE',
        ack: 2 ** 32 - 1,
        options: [
          { mss: 1460 },
          { sackPermitted: true },
          { timestamps: [7, 8] },
          { windowScale: 7 },
          { sack: [[10, 20]] },
        ],
      }),
    ],
    {
      'tcp.flags': '0x0052',
      'tcp.ack_raw': '4294967295',
      'tcp.options.mss_val': '1460',
      'tcp.options.timestamp.tsval': '7',
      'tcp.options.timestamp.tsecr': '8',
      'tcp.options.wscale.shift': '7',
      'tcp.options.sack_re': '20',
    },
  ],
  [
    'IPv6 with every extension header',
    [
      eth(),
      ipv6({ flowLabel: 0xabcde, dscp: 10, src: '::10.1.2.3' }),
      p.ipv6HopByHop({ options: [{ routerAlert: 2 }] }),
      p.ipv6Routing({ segments: route, segmentsLeft: 1 }),
      p.ipv6Fragment({ id: 77 }),
      p.ipv6DestOptions(),
      tcp(),
    ],
    {
      'ipv6.src': '::10.1.2.3',
      'ipv6.flow': '0x0abcde',
      'ipv6.tclass.dscp': '10',
      'ipv6.opt.router_alert': '2',
      'ipv6.routing.srh.addr': route.join(),
      'ipv6.fraghdr.ident': '0x0000004d',
      'ipv6.dstopts.len_oct': '8',
    },
  ],
  [
    'a type 2 route',
    [eth(), ipv6(), p.ipv6Routing({ type: 2, segments: [route[1]], segmentsLeft: 1 }), udp()],
    { 'ipv6.routing.mipv6.home_address': route[1] },
  ],
  [
    'a home address',
    [
      eth(),
      ipv6(),
      p.ipv6DestOptions({
        options: [
          { kind: 1, data: hex('0000') },
          { kind: 201, data: hex('20010db8'.padEnd(32, '7')) },
        ],
      }),
      udp(),
    ],
    { 'ipv6.opt.mipv6.home_address': '2001:db8:7777:7777:7777:7777:7777:7777' },
  ],
  ['a ping', [eth(), ipv4(), icmp({ id: 5, seq: 6 }), 'odd'], { 'icmp.type': '8', 'icmp.ident': '5', 'icmp.seq': '6' }],
  [
    'fragmentation needed',
    [eth(), ipv4(), icmp({ code: 4, mtu: 1400 }), ipv4({ ttl: 1 }), udp()],
    { 'icmp.mtu': '1400', 'ip.ttl': '64,1' },
  ],
  ['packet too big', [eth(), ipv6(), icmpv6({ type: 2, mtu: 1280 }), ipv6(), udp()], { 'icmpv6.mtu': '1280' }],
  [
    'GRE',
    [eth(), ipv4(), gre({ checksumPresent: true, key: 9, seq: 3 }), ipv6(), udp()],
    { 'gre.key': '0x00000009', 'gre.sequence_number': '3' },
  ],
  [
    'GRE with routing and no checksum',
    [eth(), ipv4(), gre({ routingPresent: true, reserved2: 4, key: 9, seq: 3 }), hex('00000000')],
    { 'gre.offset': '4', 'gre.key': '0x00000009', 'gre.sequence_number': '3' },
  ],
  [
    'Geneve with a critical option',
    [
      eth(),
      ipv4(),
      udp(),
      geneve({ vni: 0xabcdef, options: [{ class: 0xffff, type: 0x80, data: hex('01020304') }] }),
      eth(),
      arp(),
    ],
    { 'geneve.vni': '0xabcdef', 'geneve.flags.critical': '1', 'geneve.option.unknown.data': '01020304' },
  ],
  [
    'GTP-U with a PDU session',
    [
      eth(),
      ipv4(),
      udp(),
      gtpu({ teid: 0xdeadbeef, seq: 4, extensions: [{ type: 0x85, data: hex('1009') }] }),
      ipv4(),
      tcp(),
    ],
    {
      'gtp.teid': '0xdeadbeef',
      'gtp.seq_number': '0x0004',
      'gtp.ext_hdr.pdu_ses_con.qos_flow_id': '9',
      'gtp.length': '48',
    },
  ],
  [
    'VXLAN',
    [eth(), ipv6(), udp(), vxlan({ vni: 70_000 }), eth(), ipv4(), tcp()],
    { 'vxlan.vni': '70000', 'udp.dstport': '4789' },
  ],
  [
    'a padded frame',
    [eth(), ipv4(), udp(), p.padding(18)],
    { 'ip.len': '28', 'frame.len': '60', 'eth.padding': '00'.repeat(18) },
  ],
];

describe('tshark reads the fields as meant, with no bad checksum', () => {
  let rows: Record<string, string>[];
  beforeAll(() => {
    const names = cases.flatMap(([, , fields]) => Object.keys(fields));
    rows = tshark(
      cases.map(([, parts]) => packet(...parts)),
      [...names, ...STATUS, '_ws.malformed'],
    );
  });

  test.each(cases.map(([name, parts, fields], i) => ({ name, parts, fields, i })))('$name', ({ parts, fields, i }) => {
    expect(rows[i]).toMatchObject({ ...fields, '_ws.malformed': '' });
    expect(statuses(rows[i])).not.toContain(BAD);
    expect(auditChecksums(packet(...parts))).toMatchObject({ wrong: [], doubt: undefined });
  });
});

describe('random stacks of layers', () => {
  const stacks = fc.sample(layerStack, { seed: 5, numRuns: 600 });
  const NAMES: Record<string, string> = {
    ipv4: 'ip',
    gtpu: 'gtp',
    ipv6HopByHop: 'ipv6.hopopts',
    ipv6Routing: 'ipv6.routing',
    ipv6Fragment: 'ipv6.fraghdr',
    ipv6DestOptions: 'ipv6.dstopts',
  };

  test('tshark finds the same layers, and every checksum good', () => {
    const rows = tshark(
      stacks.map((layers) => packet(...layers)),
      ['frame.protocols', ...STATUS],
    );
    expect(rows).toHaveLength(stacks.length);
    stacks.forEach((layers, i) => {
      const headers = layers.filter(({ layer }) => layer !== 'payload');
      const found = rows[i]['frame.protocols'].split(':').filter((name) => name !== 'ethertype');
      expect(found.slice(0, headers.length)).toEqual(headers.map(({ layer }) => NAMES[layer] ?? layer));
      const summed = headers.filter((header) => /^(ipv4|tcp|udp|icmp)/.test(header.layer) || header.checksumPresent);
      expect(statuses(rows[i]), found.join()).toEqual(summed.map(() => GOOD));
    });
  });

  test('after a change to the last byte, tshark and we find as many bad checksums', () => {
    const packets = stacks.filter((layers) => layers.at(-1).layer === 'payload').map((layers) => packet(...layers));
    for (const bytes of packets) bytes[bytes.length - 1] ^= 0x10;
    const bad = tshark(packets, STATUS).map((row) => statuses(row).filter((status) => status === BAD).length);
    expect(Math.min(...bad)).toBe(1);
    expect(packets.map((bytes) => auditChecksums(bytes).wrong.length)).toEqual(bad);
  });
});

test('tshark puts fragments together again', () => {
  const payload = Uint8Array.from({ length: 3001 }, (_, i) => i % 251);
  const originals = [
    [vlan(), ipv4({ id: 1, options: [{ routerAlert: 0 }, { kind: 7, data: hex('04 00000000') }] })],
    [ipv6()],
    [ipv6({ src: '2001:db8::7' }), p.ipv6HopByHop(), p.ipv6Routing(), p.ipv6DestOptions()],
  ].map((headers) => packet(eth(), ...headers, udp({ dport: 61_000 }), payload));
  const fragments = originals.flatMap((bytes) => p.fragment(bytes, { mtu: 1280 }));
  const rows = tshark(fragments, ['frame.len', 'udp.payload', 'ip.hdr_len', ...STATUS]);

  expect(rows.map((row) => Number(row['frame.len']))).toEqual([1298, 1298, 547, 1294, 1294, 607, 1294, 1294, 711]);
  expect(rows.slice(0, 3).map((row) => row['ip.hdr_len'])).toEqual(['32', '24', '24']);
  expect(rows.flatMap(statuses)).not.toContain(BAD);
  for (const i of [2, 5, 8]) {
    expect(rows[i]).toMatchObject({ 'udp.checksum.status': GOOD, 'udp.payload': Buffer.from(payload).toString('hex') });
  }
  for (const bytes of fragments) expect(auditChecksums(bytes)).toMatchObject({ wrong: [], doubt: undefined });
});

test('every fragment has the home address, and only the first has the options after it', () => {
  const options = [
    { kind: 1, data: hex('0000') },
    { kind: 201, data: hex('20010db8'.padEnd(32, '7')) },
  ];
  const whole = packet(eth(), ipv6(), p.ipv6DestOptions({ options }), p.ipv6DestOptions(), udp(), new Uint8Array(2000));
  const fragments = p.fragment(whole, { mtu: 1280 });
  const rows = tshark(fragments, ['ipv6.opt.mipv6.home_address', 'udp.checksum.status']);

  expect(rows.map(Object.values)).toEqual(
    ['', GOOD].map((status) => ['2001:db8:7777:7777:7777:7777:7777:7777', status]),
  );
  expect(
    fragments.map((bytes) =>
      p
        .dissect(bytes)
        .slice(2, 5)
        .map(({ layer }) => layer),
    ),
  ).toEqual([
    ['ipv6DestOptions', 'ipv6Fragment', 'ipv6DestOptions'],
    ['ipv6DestOptions', 'ipv6Fragment', 'payload'],
  ]);
});

test.each([
  { name: 'time exceeded', ip: ipv4(), error: icmp({ type: 11, rest: 32 << 16 }) },
  { name: 'fragmentation needed', ip: ipv4(), error: icmp({ type: 3, code: 4, reserved: 32, mtu: 100 }) },
  { name: 'time exceeded in IPv6', ip: ipv6(), error: icmpv6({ type: 3, rest: 16 << 24 }) },
])('the MPLS extension of $name is no part of the packet that it quotes', ({ ip, error }) => {
  const extension = hex('2000 ddf2 0008 0101 0000 0104');
  const original = packet(ip, udp(), 'x'.repeat(ip.layer === 'ipv4' ? 112 : 92));
  const bytes = packet(eth(), ip, error, original.slice(0, 128), extension);

  expect(original).toHaveLength(128 + extension.length);
  const [field, words] = ip.layer === 'ipv4' ? ['icmp.length', '32'] : ['icmpv6.length', '16'];
  expect(tshark([bytes], [field])).toEqual([{ [field]: words }]);
  expect(p.dissect(bytes).at(-1)).toEqual({ layer: 'padding', data: extension });
  expect(auditChecksums(bytes)).toMatchObject({ wrong: [], doubt: undefined });
  expect(packet(...p.dissect(bytes))).toEqual(bytes);
});
