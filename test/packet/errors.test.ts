import { expect, test } from 'vitest';
import { CaptureError, PacketError, ipv4, readPcap } from '../../src/packet/index.js';
import { EbpftestError } from '../../src/support/errors.js';
import { thrownBy } from '../support/scratch.js';

test.each([
  { name: 'PacketError', code: 'ERR_PACKET', action: () => ipv4({ ttl: 256 }) },
  { name: 'CaptureError', code: 'ERR_CAPTURE', action: () => readPcap(new Uint8Array()) },
])('a $name has the code $code', ({ name, code, action }) => {
  const error = thrownBy(action);

  expect([error.name, error.code]).toEqual([name, code]);
});

test.each([PacketError, CaptureError])('$name is an EbpftestError that is made as an Error is', (Class) => {
  const error = new Class('why', { cause: 7 });

  expect(error).toBeInstanceOf(EbpftestError);
  expect([error.message, error.cause]).toEqual(['why', 7]);
});

test("a capture that cannot be opened has the system's error as its cause", () => {
  expect(thrownBy(() => readPcap('absent.pcap')).cause.code).toBe('ENOENT');
});
