/**
 * Makes many runs in one trip to a VM, before the code that wants them has asked. It learns from one run what is written
 * before it and read after it, and repeats that for other packets. A result is handed out only to a run that asks for
 * exactly what was done. Anything else finds the kernel ahead of where it should be, and is stopped.
 */
import { sameBytes, viewOf } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { Command } from './commands.js';
import { CONTEXT_IN_SIZE, CONTEXT_OUT_SIZE, DATA_IN_SIZE, DATA_OUT_SIZE, DURATION, RETVAL } from './run-buffer.js';
import { headerOf, readRun, writeRun } from './run-buffer.js';
import type { Reply, Request } from './wire.js';

export interface Range {
  readonly handle: number;
  readonly offset: number;
  readonly length: number;
}

export type Fetched = Range & { readonly bytes: Uint8Array };

/** A run as it is asked for. */
interface Order {
  readonly writes: readonly Fetched[];
  readonly buffer: Uint8Array;
  readonly header: Uint32Array;
  readonly data: Uint8Array;
  readonly context: Uint8Array;
}

export interface Outcome {
  readonly errno: number;
  readonly fetched: Fetched[];
}

interface Made extends Outcome {
  readonly order: Order;
  /** The buffer's header afterwards, and its `RESULTS`. */
  readonly header: Uint32Array;
  readonly parts: readonly Uint8Array[];
}

const RESULTS = [DATA_OUT_SIZE, CONTEXT_OUT_SIZE, CONTEXT_IN_SIZE];
/** A batch ends where its reply would grow past this. */
const MOST_FETCHED = 1 << 20;
const [XDP_CONTEXT, XDP_DATA_END] = [24, 4];

function partOf(buffer: Uint8Array, header: Uint32Array, size: number, room = Infinity): Uint8Array {
  const start = header[size - 1]!;
  return buffer.slice(start, start + Math.min(header[size]!, room));
}

function orderIn(buffer: Uint8Array, writes: readonly Fetched[]): Order {
  const header = headerOf(buffer).slice();
  header[RETVAL] = header[DURATION] = 0;
  const [data, context] = [partOf(buffer, header, DATA_IN_SIZE), partOf(buffer, header, CONTEXT_IN_SIZE)];
  return { writes, buffer, header, data, context };
}

/** XDP's context holds the packet's length. */
function withData(order: Order, data: Uint8Array): Order {
  const context = order.context.slice();
  if (context.length === XDP_CONTEXT && viewOf(context).getUint32(XDP_DATA_END, true) === order.data.length)
    viewOf(context).setUint32(XDP_DATA_END, data.length, true);
  return { ...order, header: order.header.with(DATA_IN_SIZE, data.length), data, context };
}

const sameWrite = (a: Fetched, b: Fetched): boolean =>
  a.handle === b.handle && a.offset === b.offset && sameBytes(a.bytes, b.bytes);

const sameOrder = (a: Order, b: Order): boolean =>
  a.header.every((word, index) => word === b.header[index]) &&
  sameBytes(a.data, b.data) &&
  sameBytes(a.context, b.context) &&
  a.writes.length === b.writes.length &&
  a.writes.every((write, index) => sameWrite(write, b.writes[index]!));

export class RunAhead {
  /** How many commands the kernel has been given. */
  commands = 0;
  /** Why results were thrown away since the last `forget()`. The maps have then seen runs that nobody asked for. */
  overtaken: 'by a longer read' | 'by another command' | undefined;
  readonly #request: Request;
  readonly #send: (request: Request) => Reply;
  /** The last run, if it took nothing but writes to memory before it and reads after it. */
  #pattern: Order | undefined;
  /** By their starts, the longest that have been read after a run. */
  readonly #ranges = new Map<string, Range>();
  #step: { writes: Fetched[]; order?: Order; isPlain: boolean } | undefined;
  /** The next is the last. */
  #made: Made[] = [];

  constructor(request: Request, send: (request: Request) => Reply) {
    this.#request = request;
    this.#send = send;
  }

  /** Whether runs have been made that nobody has asked for yet. */
  get isAhead(): boolean {
    return this.#made.length > 0;
  }

  /** `action` is to make one run, with all that it writes before and reads afterwards. */
  step<T>(action: () => T): T {
    const step = (this.#step = { writes: [], order: undefined, isPlain: true });
    try {
      return action();
    } finally {
      this.#step = undefined;
      this.#pattern = step.isPlain ? step.order : undefined;
      if (!step.isPlain) this.#ranges.clear();
    }
  }

  /** Makes the last step again for each of these packets, or for the first few, if it was one that can be repeated. */
  make(packets: readonly Uint8Array[]): void {
    const [pattern, ranges, request] = [this.#pattern, [...this.#ranges.values()], this.#request];
    if (!pattern) return;
    const { buffer } = pattern;
    const room = Math.ceil(MOST_FETCHED / ranges.reduce((sum, { length }) => sum + length, 1));
    const orders = packets.slice(0, room).map((data) => withData(pattern, data));
    const header = headerOf(buffer);
    for (const { writes, data, context, header: own } of orders) {
      for (const { handle, offset, bytes } of writes)
        request.begin(Command.writeMemory).word(handle).word(offset).block(bytes).finish();
      header.set(own);
      buffer.set(data, header[DATA_IN_SIZE - 1]);
      buffer.set(context, header[CONTEXT_IN_SIZE - 1]);
      writeRun(request.begin(Command.runProgram), buffer);
      request.finish();
      for (const { handle, offset, length } of ranges)
        request.begin(Command.readMemory).word(handle).word(offset).word(length).finish();
    }
    const reply = this.#send(request.begin(Command.ping));
    const made = orders.map((order): Made => {
      header.set(order.header);
      const errno = readRun(reply, buffer);
      const parts = RESULTS.map((size) => partOf(buffer, header, size, order.header[size]));
      const fetched = ranges.map((range) => ({ ...range, bytes: reply.copy(range.length, range.length) }));
      return { order, errno, header: header.slice(), parts, fetched };
    });
    this.#made = reply.last(made.reverse());
  }

  /** For when the maps are about to be put back. */
  forget(): void {
    this.#made = [];
    this.overtaken = undefined;
  }

  /** To be told of each command before it is queued or sent. */
  noteCommand(command: number): void {
    this.commands++;
    const step = this.#step;
    if (command === Command.writeMemory && step && !step.order) return;
    const isRead = step?.order !== undefined && command === Command.readMemory;
    if (step && !isRead && command !== Command.runProgram) step.isPlain = false;
    if (this.isAhead) this.#stop(isRead ? 'by a longer read' : 'by another command');
  }

  noteWrite(handle: number, offset: number, bytes: Uint8Array): void {
    this.#step?.writes.push({ handle, offset, length: bytes.length, bytes: new Uint8Array(bytes) });
  }

  /** `canFetch` says that this memory may be read along with a run. */
  noteRead(range: Range, canFetch: boolean): void {
    const step = this.#step;
    if (!step) return;
    const key = `${range.handle} ${range.offset}`;
    if (!canFetch || !step.order) step.isPlain = false;
    else if (range.length > (this.#ranges.get(key)?.length ?? 0)) this.#ranges.set(key, range);
  }

  /** If the run in `buffer` has been made: leaves its results there, and drops the writes that wait to go before it. */
  take(buffer: Uint8Array): Outcome | undefined {
    const step = this.#step;
    const order = step && !step.order ? (step.order = orderIn(buffer, step.writes)) : undefined;
    if (step && !order) step.isPlain = false;
    const next = this.#made.at(-1);
    if (!next) return undefined;
    if (!order || !sameOrder(order, next.order)) this.#stop('by another command');
    this.#made.pop();
    this.#request.clear();
    headerOf(buffer).set(next.header);
    RESULTS.forEach((size, index) => buffer.set(next.parts[index]!, next.header[size - 1]));
    return next;
  }

  #stop(cause: RunAhead['overtaken']): never {
    this.#made = [];
    this.overtaken = cause;
    throw new EbpftestError('ERR_INTERNAL', 'The kernel has already run later packets.');
  }
}
