/** Whatever a guest sends, the host gives a result of the right form, or rejects the reply. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Command } from '../../src/kernel/client/commands.js';
import { RemoteKernel } from '../../src/kernel/client/remote-kernel.js';
import { FrameTransport, type Port } from '../../src/kernel/guest/frames.js';
import { hasCode } from '../../src/support/errors.js';
import { damage, damaged } from '../native/requests.js';
import { CALLS, run, words } from './replies.js';

class Rejected extends Error {}
class Silent extends Error {}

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

test('each command has a sample', () => {
  expect(CALLS.map(({ name }) => name).sort()).toEqual(Object.keys(Command).sort());
});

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
  fc.assert(property, { seed: 17, numRuns: 4000 });
});
