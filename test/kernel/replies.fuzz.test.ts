/** Whatever a guest sends, the host gives a result of the right form, or rejects the reply. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RemoteKernel } from '../../src/kernel/client/remote-kernel.js';
import { DATA_OUT_SIZE, headerOf } from '../../src/kernel/client/run-buffer.js';
import { FrameTransport, type Port } from '../../src/kernel/guest/frames.js';
import { hasCode } from '../../src/support/errors.js';
import { damage, damaged } from '../native/requests.js';

class Rejected extends Error {}
class Silent extends Error {}

const words = (...list: number[]) => new Uint8Array(Uint32Array.from(list).buffer);
const bytes = (size: number) => new Uint8Array(size);
const framed = (body: Uint8Array) => Buffer.concat([words(1, body.length), body]);

/** A kernel whose port gives these bytes, in pieces of at most `piece`, and then nothing. */
function answering(stream: Uint8Array, piece = Infinity) {
  const port: Port = {
    send() {},
    receive(_, into) {
      if (stream.length === 0) throw new Silent();
      const size = Math.min(stream.length, into.length, piece);
      into.set(stream.subarray(0, size));
      stream = stream.subarray(size);
      return size;
    },
    fail() {
      throw new Rejected();
    },
  };
  return new RemoteKernel(new FrameTransport(port));
}

/** Runs with room for 8 bytes of packet at 64, and gives the errno, the packet's size and the bytes from there on. */
function run(kernel: RemoteKernel) {
  const buffer = bytes(76).fill(9, 64);
  headerOf(buffer).set([64, 8], DATA_OUT_SIZE - 1);
  return [kernel.runnerOn(buffer)(), headerOf(buffer)[DATA_OUT_SIZE], [...buffer.subarray(64)]];
}

const LOAD = {
  name: 'a',
  bytes: bytes(1),
  programs: [{ name: 'p', type: 0, attachType: 0, flags: 0 }],
  maps: [{ name: 'm' }],
};
const A = 0x61;

const CALLS: { name: string; call(kernel: RemoteKernel): unknown; reply: Uint8Array; result: unknown }[] = [
  {
    name: 'run',
    call: run,
    reply: words(0, 0, 2, 50, 4, 0, 4, 0x04030201, 0, 0),
    result: [undefined, 4, [1, 2, 3, 4, 9, 9, 9, 9, 9, 9, 9, 9]],
  },
  {
    name: 'loadObject',
    call: (kernel) => kernel.loadObject(LOAD),
    reply: words(0, 0, 1, 1, A, 7, 8, 9),
    result: { errno: 0, messages: ['a'], handle: 7, programFds: [8], mapFds: [9] },
  },
  {
    name: 'mapLookup',
    call: (kernel) => kernel.mapLookup(3, bytes(4), bytes(8)),
    reply: words(0, 0, 8, 1, 2),
    result: 0,
  },
  {
    name: 'mapLookupBatch',
    call: (kernel) => kernel.mapLookupBatch(3, null, 2, { keySize: 4, valueSize: 4 }),
    reply: words(0, 2, 1, 4, 5, 4, 6, 4, 7),
    result: { errno: 2, count: 1, to: words(5), keys: words(6), values: words(7) },
  },
  {
    name: 'mapDelete',
    call: (kernel) => kernel.mapDelete(3, 0, bytes(8), 2),
    reply: words(0, 2, 1),
    result: { errno: 2, count: 1 },
  },
  {
    name: 'readMemory',
    call: (kernel) => kernel.readMemory(1, 0, bytes(4), 4),
    reply: words(0, 4, 1),
    result: undefined,
  },
  {
    name: 'mapMemory',
    call: (kernel) => kernel.mapMemory(3, 0, 8, true),
    reply: words(0, 0, 5, 1, 1),
    result: { handle: 5, address: 0x100000001n },
  },
  {
    name: 'listFolder',
    call: (kernel) => kernel.listFolder('/'),
    reply: words(0, 0, 2, 1, A, 1, A),
    result: { errno: 0, names: ['a', 'a'] },
  },
];

test.each(CALLS)('a sound reply to $name is read, also a byte at a time', ({ call, reply, result }) => {
  expect([call(answering(framed(reply))), call(answering(framed(reply), 1))]).toEqual([result, result]);
});

test.each(CALLS)('a reply to $name with a word too few or too many is rejected', ({ call, reply }) => {
  for (const resize of [-1, 1])
    expect(() => call(answering(framed(damaged(reply, { words: [], resize }))))).toThrow(Rejected);
});

test.each([
  ['of another request', words(2, 4, 0)],
  ['longer than any reply', words(1, 2 ** 31)],
  ['not of whole words', words(1, 5, 0, 0)],
  ['followed by more', words(1, 4, 0, 0)],
  ['of an unknown status', words(1, 4, 2)],
])('a frame %s is rejected', (_, stream) => {
  expect(() => answering(stream).ping()).toThrow(Rejected);
});

test('a packet larger than its room is rejected', () => {
  expect(() => run(answering(framed(words(0, 0, 2, 50, 12, 0, 12, 1, 2, 3, 0, 0))))).toThrow(Rejected);
});

test('no damage to a reply or its frame gives any other error', () => {
  const property = fc.property(fc.constantFrom(...CALLS), damage, fc.boolean(), ({ call, reply }, how, inFrame) => {
    try {
      call(answering(inFrame ? damaged(new Uint8Array(framed(reply)), how) : framed(damaged(reply, how))));
    } catch (error) {
      expect(error instanceof Rejected || error instanceof Silent || hasCode(error, 'ERR_KERNEL'), `${error}`).toBe(
        true,
      );
    }
  });
  fc.assert(property, { seed: 17, numRuns: 1500 });
});
