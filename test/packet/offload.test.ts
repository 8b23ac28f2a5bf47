import { expect, test } from 'vitest';
import '../../src/vitest/packet-entry.js';
import { dissect, eth, ipv4, ipv6, packet, padding, tcp } from '../../src/packet/index.js';
import { tshark } from './wireshark.js';

const payload = new Uint8Array(70_000).fill(7);
const overIpv4 = packet(eth(), ipv4({ length: 0 }), tcp({ dport: 5000 }), payload);
const overIpv6 = packet(eth(), ipv6({ payloadLength: 0 }), tcp({ dport: 5000 }), payload);

test('an IPv4 length of 0 gives the payload that tshark finds', () => {
  const [row] = tshark([overIpv4], ['tcp.dstport', 'tcp.len']);

  expect(dissect(overIpv4).slice(2)).toMatchObject([
    { dport: Number(row['tcp.dstport']) },
    { data: payload.subarray(0, Number(row['tcp.len'])) },
  ]);
});

test('an IPv6 length of 0 before TCP extends to the end of the frame', () => {
  expect(dissect(overIpv6).map(({ layer }) => layer)).toEqual(['eth', 'ipv6', 'tcp', 'payload']);
});

test('what follows an empty IPv6 packet is still padding', () => {
  expect(dissect(packet(eth(), ipv6(), padding(6))).map(({ layer }) => layer)).toEqual(['eth', 'ipv6', 'padding']);
});

test('a length of 0 is kept when the layers are built again', () => {
  expect(Buffer.compare(packet(...dissect(overIpv4)), overIpv4)).toBe(0);
});

test('a packet whose length is 0 does not pass for one with valid checksums', () => {
  expect(() => expect(packet(eth(), ipv4({ length: 0 }), tcp())).toHaveValidChecksums()).toThrow(
    'ipv4 has a length of 0',
  );
});
