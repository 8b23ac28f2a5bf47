/** Carries requests to the agent and its replies back, each behind a serial number and a length. See native/agent.cc. */
import { randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { ownTime } from '../../support/own-time.js';
import { LARGEST_MESSAGE, Reply, Request } from '../client/wire.js';
import type { Transport } from '../client/wire.js';
import { FD, type Machine } from './machine.js';

const HEADER = 8;
const GREETING = 0;

/** As `Date.now()`, also while a test fakes the clock. */
export const realDate = (
  (now) => () =>
    performance.timeOrigin + now()
)(performance.now.bind(performance));

export type Port = Pick<Machine, 'send' | 'receive' | 'fail'>;

export class FrameTransport implements Transport {
  /** How many requests have been sent. */
  trips = 0;
  readonly #port: Port;
  /** Most requests and replies fit, and then take one system call each. */
  readonly #frame = new Uint8Array(HEADER + 65536);
  readonly #header = new Uint32Array(this.#frame.buffer, 0, 2);

  constructor(port: Port) {
    this.#port = port;
  }

  exchange(request: Uint8Array, length: number, into: Uint8Array): number | Uint8Array {
    // A test that passes on the local kernel is not to time out for the way to this one.
    return ownTime(null, () => this.#exchange((this.trips++ % 0xffffffff) + 1, request, length, into));
  }

  rejectReply(): never {
    return this.#port.fail({ kind: 'damaged' });
  }

  /** Gives a restored guest fresh randomness and the date, and the lowest descriptor and handle that it may give out. */
  greet(firstFd: number, firstHandle: number): void {
    const date = realDate();
    const request = new Request().begin(0).block(randomBytes(32));
    request.word(Math.floor(date / 1000)).word(Math.floor((date % 1000) * 1e6));
    request.word(firstFd).word(firstHandle).finish();
    // The greeting is arguments alone, without a command's number and length.
    const exchange: Transport['exchange'] = (bytes, length, into) =>
      this.#exchange(GREETING, bytes.subarray(8), length - 8, into);
    new Reply({ exchange, rejectReply: () => this.rejectReply() }).fetch(request).last(undefined);
  }

  #exchange(serial: number, request: Uint8Array, length: number, into: Uint8Array): number | Uint8Array {
    const frame = this.#frame;
    const first = Math.min(length, frame.length - HEADER);
    this.#header[0] = serial;
    this.#header[1] = length;
    frame.set(request.subarray(0, first), HEADER);
    this.#port.send(FD.port, frame.subarray(0, HEADER + first));
    if (first < length) this.#port.send(FD.port, request.subarray(first, length));

    let have = this.#port.receive(FD.port, frame);
    while (have < HEADER) have += this.#port.receive(FD.port, frame.subarray(have));
    const size = this.#header[1];
    if (this.#header[0] !== serial || size > LARGEST_MESSAGE || size % 4 !== 0 || have > HEADER + size)
      this.rejectReply();
    const reply = size <= into.length ? into : new Uint8Array(size);
    reply.set(frame.subarray(HEADER, have));
    for (have -= HEADER; have < size;) have += this.#port.receive(FD.port, reply.subarray(have, size));
    return reply === into ? size : reply;
  }
}
