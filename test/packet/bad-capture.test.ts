import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { CaptureError, eth, ipv4, iteratePcap, packet, readPcap } from '../../src/packet/index.js';
import { scratch, thrownBy } from '../support/scratch.js';
import { captureWriter, cookedHeader, joined } from './capture-files.js';
import { tool } from './wireshark.js';

const w = captureWriter(true);
const frame = packet(eth(), ipv4());
const pcap = w.pcap([frame, frame]);
const start = joined(w.section(), w.describe());
const pcapng = joined(start, w.enhanced(0, 0n, frame));
const patched = (bytes: Uint8Array, at: number, patch: ArrayLike<number>) =>
  joined(bytes.slice(0, at), patch, bytes.slice(at + patch.length));
const repeated = (bytes: Uint8Array, times: number) => Buffer.alloc(bytes.length * times, bytes);

const damage: [Uint8Array, string][] = [
  [new Uint8Array(), 'it is empty.'],
  [Buffer.from('version https://'), 'it is neither pcap nor pcapng: it starts with 76 65 72 73.'],
  [pcap.slice(0, -1), 'it is truncated: packet 2, at byte 74, needs 50 bytes but has 49.'],
  [patched(pcap, 4, [3]), 'it is pcap version 3'],
  [w.pcap([frame], { linkType: 0x0224_0001 }), 'its link type, 0x02240001, has reserved bits set.'],
  [w.pcap([frame], { linkType: 0x0800_0001 }), 'its link type, 0x08000001, has reserved bits set.'],
  [patched(pcap, 32, w.u32(2 ** 32 - 1)), 'packet 1 claims 4,294,967,295 bytes, and the limit is 262,144 bytes.'],
  [joined(pcap, new Uint8Array(16)), 'packet 3 has a length of zero.'],
  [w.pcap([frame], { linkType: 101 }), 'packet 1 is neither IPv4 nor IPv6'],
  [w.pcap([frame.slice(0, 9)], { linkType: 113 }), 'packet 1 ends inside its Linux cooked header'],
  [w.pcap([joined(cookedHeader[113](0x000c))], { linkType: 113 }), 'has no Ethernet form'],
  // 802.11 with radiotap, Frame Relay and GRE: protocol 4 does not mean 802.2 there.
  ...[803, 770, 778, 823].map((device): [Uint8Array, string] => [
    w.pcap([patched(joined(cookedHeader[113](4), frame), 2, [device >> 8, device & 255])], { linkType: 113 }),
    `device of type ${device}, which has no Ethernet form`,
  ]),
  [patched(pcapng, 8, [0]), 'the block at byte 0 has no byte-order mark.'],
  [patched(pcapng, 12, [2]), 'it is pcapng version 2'],
  [patched(pcapng, 32, w.u32(0)), 'the block at byte 28 has the impossible length 0.'],
  [patched(pcapng, 32, w.u32(2 ** 30)), 'and the limit is 16,777,216 bytes.'],
  [patched(pcapng, pcapng.length - 4, [0]), 'ends with another length than it starts with.'],
  [patched(pcapng, 46, [0xff]), 'has an option that runs past its end.'],
  [joined(start, patched(w.enhanced(0, 0n, frame, 0), 66, [0xff])), 'has an option that runs past its end.'],
  [patched(pcapng, start.length + 20, [99]), 'is too short for its packet of 99 bytes.'],
  [
    joined(start, w.section(), w.enhanced(0, 0n, frame)),
    'holds a packet of interface 0, which its section does not describe.',
  ],
  [joined(start, repeated(w.describe(), 65_536)), 'more than 65,536 interfaces'],
  [
    patched(gzipSync(pcap), gzipSync(pcap).length - 8, [0, 0]),
    'its gzip stream cannot be unpacked (incorrect data check).',
  ],
  [joined(gzipSync(pcap), Buffer.from('trailing text')), 'its gzip stream cannot be unpacked'],
  [gzipSync(gzipSync(pcap)), 'it is gzipped more than once.'],
];

test.each(damage.map(([bytes, message]) => [message, bytes] as const))('%s', (message, bytes) => {
  const error = thrownBy(() => readPcap(bytes));
  expect(error).toBeInstanceOf(CaptureError);
  expect(error.message).toContain(message);
});

test.each([
  { format: 'pcap', bytes: pcap, boundaries: [24, 74] },
  { format: 'pcapng', bytes: pcapng, boundaries: [28, start.length] },
  { format: 'gzip', bytes: gzipSync(pcap), boundaries: [] },
])('$format that is cut anywhere but between records is called truncated', ({ bytes, boundaries }) => {
  for (let size = 1; size < bytes.length; size++) {
    if (!boundaries.includes(size)) expect(() => readPcap(bytes.subarray(0, size))).toThrow('it is truncated');
  }
});

test('zeros after a gzip stream are padding', () => {
  expect(readPcap(joined(gzipSync(pcap), new Uint8Array(10_000)))).toHaveLength(2);
});

test('iterating gives the whole packets before the damage', () => {
  const packets = iteratePcap(pcap.slice(0, -1));
  expect(packets.next().value?.data).toEqual(frame);
  const error = thrownBy(() => packets.next());
  expect(error.message).toContain('it is truncated: packet 2');
  expect(error.stack).not.toContain('src/packet');
});

describe('a gzip bomb', () => {
  /** Unpacks to the header, and then to 10,000 times about a megabyte of `unit`. */
  const bomb = (header: Uint8Array, unit: Uint8Array) =>
    Buffer.concat([gzipSync(header), repeated(gzipSync(repeated(unit, Math.ceil(2 ** 20 / unit.length))), 10_000)]);
  const record = (size: number) => w.pcap([new Uint8Array(size)]).slice(24);

  test('of zeros is refused at once', () => {
    expect(() => [...iteratePcap(bomb(w.pcap([]), new Uint8Array(1)))]).toThrow('packet 1 has a length of zero');
  });

  test('of unknown blocks is refused after 64 MiB', () => {
    expect(() => [...iteratePcap(bomb(start, w.block(0x7777, new Uint8Array(4000))))]).toThrow(
      'more than 67,108,864 bytes without a packet',
    );
  });

  test('of large packets stops at maxBytes', () => {
    const bytes = bomb(w.pcap([]), record(262_144));
    expect(() => readPcap(bytes)).toThrow(
      'more than 268,435,456 bytes. Raise the option maxBytes, or use iteratePcap().',
    );
    expect(() => [...iteratePcap(bytes, { maxBytes: 1e6 })]).toThrow(
      'more than 1,000,000 bytes. Raise the option maxBytes.',
    );
  });

  test('of small packets stops at maxPackets', () => {
    expect(() => readPcap(bomb(w.pcap([]), record(1)), { maxPackets: 5000 })).toThrow('more than 5,000 packets');
    expect(readPcap(pcap, { maxPackets: 2, maxBytes: pcap.length })).toHaveLength(2);
  });
});

test('what is not a capture file is refused by name, without waiting', () => {
  const folder = scratch();
  tool('mkfifo', join(folder, 'pipe'));
  expect(() => readPcap(join(folder, 'pipe'))).toThrow(`Cannot read ${folder}/pipe: it is not a regular file.`);
  expect(() => readPcap(folder)).toThrow('it is not a regular file.');
  expect(() => readPcap(join(folder, 'gone'))).toThrow(`Cannot read ${folder}/gone: no such file or directory.`);
  expect(() => readPcap(new URL('data:,x'))).toThrow('must be named by a path or a file URL');
  expect(() => readPcap(Object.create(null))).toThrow('must be named by a path or a file URL');
  expect(() => readPcap(pcap, { maxByte: 1 } as any)).toThrow('Did you mean maxBytes?');
  expect(() => readPcap(pcap, { maxBytes: NaN })).toThrow('maxBytes must be a number from 0 up');
});

test('no way of ending leaves the file open', () => {
  const folder = scratch({ whole: pcap, cut: pcap.slice(0, -1) });
  const before = readdirSync('/dev/fd').length;
  iteratePcap(join(folder, 'whole'));
  const [first] = iteratePcap(join(folder, 'whole'));
  expect(readPcap(join(folder, 'whole'))[0]).toEqual(first);
  expect(() => readPcap(join(folder, 'cut'))).toThrow(CaptureError);
  expect(() => readPcap(folder)).toThrow(CaptureError);
  expect(readdirSync('/dev/fd')).toHaveLength(before);
});
