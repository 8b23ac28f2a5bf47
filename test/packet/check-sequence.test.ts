import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { eth, ipv4, packet, readPcap, udp } from '../../src/packet/index.js';
import { scratch } from '../support/scratch.js';
import { captureWriter, cookedHeader, joined } from './capture-files.js';
import { tshark } from './wireshark.js';

const frame = packet(eth(), ipv4(), udp(), 'x'.repeat(21));
// A gzip stream ends with the same CRC-32 as Ethernet's, and then a size.
const sent = joined(frame, gzipSync(frame).subarray(-8, -4));
const dataOf = (capture: Uint8Array) => readPcap(capture).map(({ data }) => data);
const FOUR_BYTES = { linkField: 0x2400_0000, flags: 4 << 5 };

describe.each([true, false])('with little-endian %s', (little) => {
  const w = captureWriter(little);
  const pcapng = (fcs: number[], ...blocks: Uint8Array[]) => joined(w.section(), w.describe({ fcs }), ...blocks);

  test.each([
    { by: "pcap's link type", capture: w.pcap([sent], { linkType: FOUR_BYTES.linkField + 1 }) },
    { by: 'an interface, in bytes', capture: pcapng([4], w.enhanced(0, 0n, sent)) },
    { by: "a packet's flags", capture: pcapng([], w.enhanced(0, 0n, sent, FOUR_BYTES.flags + 0xffff_fe1f)) },
    { by: "an obsolete block's flags", capture: pcapng([], w.obsolete(0, 0n, sent, FOUR_BYTES.flags)) },
  ])('a check sequence that is declared by $by is taken off, where tshark finds it', ({ capture }) => {
    const [row] = tshark(join(scratch({ capture }), 'capture'), ['eth.fcs']);
    expect(row['eth.fcs']).toBe(`0x${Buffer.from(sent.slice(-4)).toString('hex')}`);
    expect(readPcap(capture)).toStrictEqual([{ data: frame, timestampNs: expect.any(BigInt) }]);
  });

  test('an interface may count it in bits, for every kind of packet block', () => {
    const blocks = [w.enhanced(0, 0n, sent), w.enhanced(0, 0n, sent, 1), w.simple(sent), w.obsolete(0, 0n, sent)];
    expect(dataOf(pcapng([32], ...blocks))).toEqual([frame, frame, frame, frame]);
  });

  test("a packet's flags override its interface, for that packet alone", () => {
    const capture = pcapng([16], w.enhanced(0, 0n, sent, FOUR_BYTES.flags), w.enhanced(0, 0n, sent));
    expect(dataOf(capture)).toEqual([frame, sent.slice(0, -2)]);
  });

  test.each([
    { says: 'nothing', capture: w.pcap([sent]) },
    { says: 'a length without the bit that makes it valid', capture: w.pcap([sent], { linkType: 0x2000_0001 }) },
    { says: 'a length of zero', capture: pcapng([0], w.enhanced(0, 0n, sent, 0)) },
    { says: 'a length in an option of the wrong size', capture: pcapng([4, 4], w.enhanced(0, 0n, sent)) },
  ])('a capture that says $says keeps every byte', ({ capture }) => {
    expect(dataOf(capture)).toEqual([sent]);
  });
});

const declared = (saved: Uint8Array, { linkType = 1, missing = 0 } = {}) =>
  readPcap(captureWriter(true).pcap([saved], { linkType: FOUR_BYTES.linkField + linkType, missing }))[0];

test.each([
  { missing: 1, expected: { data: frame } },
  { missing: 4, expected: { data: frame } },
  { missing: 5, expected: { data: frame.slice(0, 62), truncated: true, originalLength: 63 } },
])('the snap length truncates a frame only beyond its check sequence: $missing cut off', ({ missing, expected }) => {
  expect(declared(sent.slice(0, -missing), { missing })).toEqual({ ...expected, timestampNs: expect.any(BigInt) });
});

test('other link types lose theirs too', () => {
  expect(declared(sent.slice(14), { linkType: 101 }).data).toEqual(frame);
  const cooked = joined(cookedHeader[113](0x0800), sent.slice(14));
  expect(declared(cooked, { linkType: 113 }).data.slice(12)).toEqual(frame.slice(12));
});

test('a runt with no room for one is left as it is', () => {
  expect(declared(sent.slice(0, 4)).data).toEqual(sent.slice(0, 4));
});
