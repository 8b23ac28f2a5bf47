/**
 * A kernel that is a round trip away. Commands without results wait for the next one that has some, and a run brings
 * back the memory that was read after the program's last run. So writing answers, running and reading a log is one trip.
 */
import { Command } from './commands.js';
import { Kernel } from './kernel.js';
import { RunAhead } from './run-ahead.js';
import type { Fetched, Range } from './run-ahead.js';
import { FD, headerOf, readRun, writeRun } from './run-buffer.js';
import type { Errno } from './types.js';
import type { Reply, Request } from './wire.js';

const MOST_QUEUED_BYTES = 1 << 20;
const MOST_RANGES = 8;
const LONGEST_RANGE = 1 << 16;

const holds = (outer: Range, { handle, offset, length }: Range): boolean =>
  outer.handle === handle && outer.offset <= offset && offset + length <= outer.offset + outer.length;

/** Of the command that has been begun. */
const commandIn = ({ bytes, length }: Request): number => bytes[length]!;

export class RemoteKernel extends Kernel {
  readonly #readable = new Set<number>();
  /** What was read after each program's last run, by its descriptor. */
  readonly #readAfter = new Map<number, Range[]>();
  #readSinceRun: Range[] = [];
  /** What came with the last run, and has not been written to since. */
  #fetched: Fetched[] = [];
  #ahead: RunAhead | undefined;

  /** Lets `action` have runs made before it asks for them, many in one trip. */
  runningAhead<T>(action: (ahead: RunAhead) => T): T {
    this.#ahead = new RunAhead(this.request, (request) => {
      this.#fetched = [];
      return super.send(request);
    });
    try {
      return action(this.#ahead);
    } finally {
      this.#ahead = undefined;
      this.#fetched = [];
    }
  }

  protected override send(request: Request): Reply {
    this.#ahead?.noteCommand(commandIn(request));
    return super.send(request);
  }

  protected override post(request: Request): void {
    this.#ahead?.noteCommand(commandIn(request));
    if (request.length > MOST_QUEUED_BYTES) super.post(request);
    else request.finish();
  }

  runnerOn(buffer: Uint8Array): () => Errno | undefined {
    const header = headerOf(buffer);
    return () => {
      const made = this.#ahead?.take(buffer);
      if (made) {
        this.#fetched = made.fetched;
        return made.errno || undefined;
      }
      const fd = header[FD]!;
      const ranges = (this.#readAfter.get(fd) ?? this.#readSinceRun).filter(({ handle }) => this.#readable.has(handle));
      this.#readAfter.set(fd, (this.#readSinceRun = []));
      this.#fetched = [];

      const { request } = this;
      writeRun(request.begin(Command.runProgram), buffer);
      for (const { handle, offset, length } of ranges) {
        request.finish();
        request.begin(Command.readMemory).word(handle).word(offset).word(length);
      }
      const reply = this.send(request);
      const errno = readRun(reply, buffer);
      this.#fetched = reply.last(ranges.map((range) => ({ ...range, bytes: reply.copy(range.length, range.length) })));
      return errno || undefined;
    };
  }

  override timeRuns(...args: Parameters<Kernel['timeRuns']>): ReturnType<Kernel['timeRuns']> {
    this.#fetched = [];
    return super.timeRuns(...args);
  }

  override allowReadAhead(handle: number): void {
    this.#readable.add(handle);
  }

  override unmapMemory(handle: number): void {
    this.#readable.delete(handle);
    this.#forget(handle);
    super.unmapMemory(handle);
  }

  override writeMemory(handle: number, offset: number, from: Uint8Array, length: number): void {
    this.#forget(handle);
    super.writeMemory(handle, offset, from, length);
    this.#ahead?.noteWrite(handle, offset, from.subarray(0, length));
  }

  override readMemory(handle: number, offset: number, into: Uint8Array, length: number): void {
    if (length === 0) return;
    const wanted = { handle, offset, length };
    const canFetch = this.#readable.has(handle) && length <= LONGEST_RANGE;
    this.#ahead?.noteRead(wanted, canFetch);
    const fetched = this.#fetched.find((range) => holds(range, wanted));
    if (fetched) into.set(fetched.bytes.subarray(offset - fetched.offset, offset - fetched.offset + length));
    else super.readMemory(handle, offset, into, length);

    const read = this.#readSinceRun;
    if (canFetch && read.length < MOST_RANGES && !read.some((range) => holds(range, wanted))) read.push(wanted);
  }

  #forget(handle: number): void {
    this.#fetched = this.#fetched.filter((range) => range.handle !== handle);
  }
}
