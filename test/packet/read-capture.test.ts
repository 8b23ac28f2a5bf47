import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { dissect, eth, ipv4, ipv6, packet, readPcap, tcp, udp, vlan, writePcap } from '../../src/packet/index.js';
import { scratch } from '../support/scratch.js';
import { captureWriter, cookedHeader, joined } from './capture-files.js';
import { hex, tool, tshark } from './wireshark.js';

const frames = [packet(eth(), ipv4(), udp(), 'one'), packet(eth(), ipv6(), tcp(), 'x'.repeat(300))];
const records = frames.map((data, i) => ({ data, timestampNs: 1_700_000_000_123_456_789n + BigInt(i) * 2000n }));
const saved = (bytes: Uint8Array) => join(scratch({ capture: bytes }), 'capture');
const timesByTshark = (path: string) =>
  tshark(path, ['frame.time_epoch']).map((row) => BigInt(row['frame.time_epoch'].replace('.', '')));

describe("what Wireshark's tools write", () => {
  const folder = scratch();
  const original = join(folder, 'original.pcap');
  writePcap(original, records);
  const edited = (...flags: string[]) => {
    const path = join(folder, flags.join(''));
    tool('editcap', ...flags, original, path);
    return path;
  };

  test.each([
    { format: 'pcap', tick: 1000n },
    { format: 'nsecpcap', tick: 1n },
    { format: 'pcapng', tick: 1n },
  ])('$format, plain and gzipped', ({ format, tick }) => {
    const path = edited('-F', format);
    const expected = records.map(({ data, timestampNs }) => ({
      data,
      timestampNs: timestampNs - (timestampNs % tick),
    }));
    expect(readPcap(pathToFileURL(path))).toStrictEqual(expected);
    tool('gzip', path);
    expect(readPcap(`${path}.gz`)).toStrictEqual(expected);
  });

  test.each(['pcap', 'pcapng'])('a packet cut by the snap length is marked, in %s', (format) => {
    const [whole, cut] = readPcap(edited('-F', format, '-s', '64'));
    expect(Object.keys(whole)).toEqual(['data', 'timestampNs']);
    expect(cut).toMatchObject({ data: frames[1].slice(0, 64), truncated: true, originalLength: 374 });
  });

  test('interfaces of different link types and resolutions, merged, with comments', () => {
    const merged = join(folder, 'merged.pcapng');
    const raw = edited('-F', 'pcap', '-C', '14', '-L', '-T', 'rawip');
    tool('mergecap', '-I', 'none', '-w', merged, edited('-a', '1:a comment', '-F', 'pcapng'), raw);
    const read = readPcap(merged);
    expect(read.map(({ data }) => data)).toEqual([frames[0], frames[0], frames[1], frames[1]]);
    expect(read.map(({ timestampNs }) => timestampNs)).toEqual(timesByTshark(merged));
  });

  test.each([
    ['rawip4', 0],
    ['rawip6', 1],
  ])('%s', (encapsulation, i) => {
    expect(readPcap(edited('-C', '14', '-L', '-T', encapsulation))[i]).toEqual(records[i]);
  });

  test.each(['pcap', 'pcapng'])('another link type is named, in %s', (format) => {
    expect(() => readPcap(edited('-F', format, '-T', 'ieee-802-11'))).toThrow('packet 1 has link type 105 (802.11).');
  });

  test('captures larger than the buffers', () => {
    const many = Array.from({ length: 400 }, (_, i) =>
      Uint8Array.from({ length: i === 9 ? 262_144 : 14 + i * 7 }, (_, j) => (i * j * j) >> 3),
    );
    const [pcap, pcapng] = [join(folder, 'many.pcap'), join(folder, 'many.pcapng')];
    writePcap(pcap, many);
    tool('editcap', pcap, pcapng);
    for (const capture of [pcap, pcapng, gzipSync(readFileSync(pcapng))]) {
      expect(readPcap(capture).map(({ data }, i) => Buffer.compare(data, many[i]))).toEqual(many.map(() => 0));
    }
  });
});

test.each([
  { magic: 0xa1b2c3d4, first: 1_700_000_000_123_456_000n },
  { magic: 0xa1b23c4d, first: 1_700_000_000_000_123_456n },
])('big-endian pcap with magic $magic', ({ magic, first }) => {
  expect(readPcap(captureWriter(false).pcap(frames, { magic }))).toEqual([
    { data: frames[0], timestampNs: first },
    { data: frames[1], timestampNs: first + 1_000_000_000n },
  ]);
});

test('sections of both byte orders, with any resolution, offsets and unknown blocks, read as in tshark', () => {
  const [big, little] = [captureWriter(false), captureWriter(true)];
  const path = saved(
    joined(
      ...[big.section(), big.describe({ resolution: 0x80 + 10 }), big.describe({ resolution: 3, offset: 1000 })],
      ...[
        big.block(0x7777, [1, 2, 3]),
        big.enhanced(1, 1500n, frames[0]),
        big.enhanced(0, 2n ** 40n + 512n, frames[1]),
      ],
      ...[little.section(), little.describe({ resolution: 0 }), little.obsolete(0, 42n, frames[0])],
    ),
  );
  const times = [1_001_500_000_000n, 2n ** 30n * 1_000_000_000n + 500_000_000n, 42_000_000_000n];
  expect(timesByTshark(path)).toEqual(times);
  expect(readPcap(path)).toEqual(times.map((timestampNs, i) => ({ data: frames[i % 2], timestampNs })));
});

test('picoseconds are rounded down, and a simple block has no time but may be cut', () => {
  const w = captureWriter(true);
  const blocks = [w.enhanced(0, 7999n, frames[0]), w.simple(frames[1].slice(0, 50), 374)];
  expect(readPcap(joined(w.section(), w.describe({ resolution: 12, snapLength: 50 }), ...blocks))).toEqual([
    { data: frames[0], timestampNs: 7n },
    { data: frames[1].slice(0, 50), timestampNs: 0n, truncated: true, originalLength: 374 },
  ]);
});

test.each([113, 276])('Linux cooked packets of link type %i become Ethernet frames', (linkType) => {
  const header = cookedHeader[linkType];
  const cases = [
    { header: header(0x0800), body: packet(ipv4(), udp()), dst: '02:00:00:00:00:02', type: 0x0800 },
    { header: header(0x0800, 1), body: packet(ipv4(), udp()), dst: 'ff:ff:ff:ff:ff:ff', type: 0x0800 },
    {
      header: header(0x0800, 2),
      body: packet(ipv4({ dst: '239.129.2.3' }), udp()),
      dst: '01:00:5e:01:02:03',
      type: 0x0800,
    },
    {
      header: header(0x86dd, 2),
      body: packet(ipv6({ dst: 'ff02::fb' }), udp()),
      dst: '33:33:00:00:00:fb',
      type: 0x86dd,
    },
    { header: header(4), body: hex('424203'), dst: '02:00:00:00:00:02', type: 3 },
  ];
  const path = saved(
    captureWriter(true).pcap(
      cases.map(({ header, body }) => joined(header, body)),
      { linkType },
    ),
  );
  const src = '52:54:00:12:34:56';
  expect(tshark(path, ['sll.src.eth', 'sll.pkttype']).map(Object.values)).toEqual(
    [...'01220'].map((type) => [src, type]),
  );
  expect(readPcap(path).map(({ data }) => [dissect(data)[0], data.slice(14)])).toEqual(
    cases.map(({ dst, type, body }) => [{ layer: 'eth', dst, src, type }, body]),
  );
});

test.each([
  { way: 'sent', type: 0x0800, layers: [ipv4({ dst: '224.0.0.251' })], dst: '01:00:5e:00:00:fb' },
  { way: 'sent', type: 0x0800, layers: [ipv4({ dst: '255.255.255.255' })], dst: 'ff:ff:ff:ff:ff:ff' },
  { way: 'sent', type: 0x0800, layers: [ipv4({ dst: '240.0.0.1' })], dst: '02:00:00:00:00:02' },
  { way: 'sent', type: 0x86dd, layers: [ipv6({ dst: 'ff02::1:ff00:2' })], dst: '33:33:ff:00:00:02' },
  { way: 'sent', type: 0x86dd, layers: [ipv6()], dst: '02:00:00:00:00:02' },
  { way: 'multicast', type: 0x8100, layers: [vlan(), ipv4({ dst: '224.0.0.5' })], dst: '01:00:5e:00:00:05' },
  { way: 'multicast', type: 0x88a8, layers: [vlan(), vlan(), ipv6({ dst: 'ff02::5' })], dst: '33:33:00:00:00:05' },
  { way: 'multicast', type: 0x88cc, layers: ['no IP'], dst: 'ff:ff:ff:ff:ff:ff' },
])('a cooked $way packet of type $type goes to $dst', ({ way, type, layers, dst }) => {
  const cooked = joined(cookedHeader[113](type, way === 'sent' ? 4 : 2), packet(...layers));
  const [{ data }] = readPcap(captureWriter(true).pcap([cooked], { linkType: 113 }));
  expect(dissect(data)[0]).toMatchObject({ dst, type });
});

test('the original length of a cut packet is that of the Ethernet frame', () => {
  const cooked = joined(cookedHeader[276](0x0800), frames[0].slice(14));
  expect(readPcap(captureWriter(true).pcap([cooked], { linkType: 276, missing: 100 }))[0].originalLength).toBe(145);
});
