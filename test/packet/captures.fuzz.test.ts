import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CaptureError, readPcap } from '../../src/packet/index.js';
import { damaged, fuzzing } from './arbitraries.js';
import { captureWriter, cookedHeader, joined } from './capture-files.js';

const LINK_HEADERS: Record<number, number[]> = {
  1: [],
  101: [0x45],
  113: cookedHeader[113](0x0800, 2),
  276: cookedHeader[276](0x86dd, 2),
};

const capture = fc
  .record({
    little: fc.boolean(),
    ng: fc.boolean(),
    linkType: fc.constantFrom(1, 101, 113, 276),
    bodies: fc.array(fc.uint8Array({ minLength: 1, maxLength: 50 }), { minLength: 1, maxLength: 4 }),
  })
  .map(({ little, ng, linkType, bodies }) => {
    const w = captureWriter(little);
    const packets = bodies.map((body) => joined(LINK_HEADERS[linkType], body));
    const blocks = packets.map((data, i) => [w.enhanced(0, 5n, data), w.simple(data), w.obsolete(0, 5n, data)][i % 3]);
    const bytes = ng
      ? joined(w.section(), w.describe({ linkType }), w.block(0xbad, [1]), ...blocks)
      : w.pcap(packets, { linkType });
    return { bytes, bodies };
  });

const plain = capture.map(({ bytes }) => bytes);
const zipped = (bytes: fc.Arbitrary<Uint8Array>) => bytes.map((content) => gzipSync(content));

test('a whole capture gives its packets, however it is split into gzip members', () => {
  const property = fc.property(capture, fc.nat(200), ({ bytes, bodies }, split) => {
    const members = joined(gzipSync(bytes.slice(0, split)), gzipSync(bytes.slice(split)));
    expect(readPcap(members).map(({ data }, i) => data.slice(-bodies[i].length))).toEqual(bodies);
  });
  fc.assert(property, fuzzing(200));
});

test('a damaged capture is read, or refused with our own error', () => {
  const property = fc.property(fc.oneof(damaged(plain), zipped(damaged(plain)), damaged(zipped(plain))), (bytes) => {
    try {
      readPcap(bytes);
    } catch (error: any) {
      expect(error).toBeInstanceOf(CaptureError);
      expect(error.message).toMatch(/^Cannot read the capture: (it|packet \d+) .*\.$/);
      expect(error.message).not.toMatch(/undefined|NaN|\(\)\.$/);
    }
  });
  fc.assert(property, fuzzing(2000));
});
