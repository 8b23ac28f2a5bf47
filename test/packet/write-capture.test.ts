import { lstatSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CaptureError, eth, ipv4, iteratePcap, packet, readPcap, udp, writePcap } from '../../src/packet/index.js';
import { scratch, thrownBy } from '../support/scratch.js';
import { tool, tshark } from './wireshark.js';

const frame = packet(eth(), ipv4(), udp(), 'hi');

test.each(['out.pcap', 'out.pcap.gz'])('tshark opens %s', (name) => {
  const path = join(scratch(), name);
  const large = packet(eth(), new Uint8Array(262_130));
  const cut = { data: frame, timestampNs: 1_700_000_000_000_000_001n, originalLength: 100 };
  writePcap(path, [frame, ...Array(5).fill(large), cut, { data: frame }]);

  const rows = tshark(path, ['frame.time_epoch', 'frame.cap_len', 'frame.len']).map((row) =>
    Object.values(row).join(' '),
  );
  expect(rows).toEqual([
    '0.000000000 44 44',
    ...[1, 2, 3, 4, 5].map((i) => `0.00000${i}000 262144 262144`),
    '1700000000.000000001 44 100',
    '1700000000.000001001 44 44',
  ]);
  expect(readFileSync(path)[0] === 0x1f).toBe(name.endsWith('.gz'));
});

test('a capture of no packets is valid', () => {
  const path = join(scratch(), 'none.pcap');
  writePcap(path, []);
  expect(tool('capinfos', '-c', path)).toMatch(/packets: +0/);
  expect(readPcap(path)).toEqual([]);
});

test('a capture can be rewritten while it is read, through a link', () => {
  const folder = scratch();
  const link = join(folder, 'link');
  writePcap(join(folder, 'real'), [frame, frame]);
  symlinkSync('real', link);
  writePcap(link, iteratePcap(link));
  expect(readPcap(link).map(({ data }) => data)).toEqual([frame, frame]);
  expect(lstatSync(link).isSymbolicLink()).toBe(true);
});

test.each<[string, any]>([
  ['the packets must be a list, such as [packet]', frame],
  ['the packets must be a list', null],
  ['packet 2 must be a Uint8Array', [frame, 'text']],
  ['the size of packet 1 must be from 1 to 262,144 bytes, but is 0.', [new Uint8Array()]],
  ['but is 262145.', [new Uint8Array(262_145)]],
  ['timestampNs of packet 1 must be a bigint', [{ data: frame, timestampNs: 5 }]],
  ['between the years 1970 and 2106', [{ data: frame, timestampNs: -1n }]],
  ['originalLength of packet 1 must be a 32-bit integer of at least 44', [{ data: frame, originalLength: 43 }]],
])('the old file is kept when %s', (message, packets) => {
  const folder = scratch({ 'old.pcap': 'precious' });
  const error = thrownBy(() => writePcap(join(folder, 'old.pcap'), packets));
  expect(error).toBeInstanceOf(CaptureError);
  expect(error.message).toContain(message);
  expect(readdirSync(folder)).toEqual(['old.pcap']);
  expect(readFileSync(join(folder, 'old.pcap'), 'utf8')).toBe('precious');
});

test('a place that cannot take a file is named', () => {
  const folder = scratch();
  expect(() => writePcap(folder, [])).toThrow(`Cannot write ${folder}: it is not a regular file.`);
  expect(() => writePcap(join(folder, 'a/b'), [])).toThrow(`Cannot write ${folder}/a/b: no such file or directory.`);
});
