/** A capture's bytes, in order, a buffer at a time. */
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { getSystemErrorMap } from 'node:util';
import { ZStream, Z_BUF_ERROR, Z_NO_FLUSH, Z_OK, Z_STREAM_END } from 'pako';
import { zlibInflate, zlibInflateInit2, zlibInflateReset } from 'pako';
import { count } from '../bytes.js';
import { CaptureError, shown } from '../errors.js';

const BUFFER_BYTES = 65_536;
/** zlib's code for a gzip wrapper and the largest window. */
const GZIP_WINDOW = 16 + 15;

/** Puts the next bytes at the start of `target` and says how many. Zero is the end. */
export type Fill = (target: Uint8Array<ArrayBuffer>) => number;

/** Why a capture cannot be read or written. The code that knows the capture's name turns it into a `CaptureError`. */
export class UnreadableCapture extends Error {}

export function capturePathOf(path: unknown): string {
  const text = path instanceof URL ? toPath(path) : path;
  if (typeof text !== 'string' || text === '' || text.includes('\0')) {
    throw new CaptureError(
      `A capture must be named by a path or a file URL, but is ${shown(path instanceof URL ? path.href : path)}.`,
    );
  }
  return resolve(text);
}

function toPath(url: URL): string | undefined {
  try {
    return fileURLToPath(url);
  } catch {
    return undefined;
  }
}

/** Runs a call to the file system, and turns its failure into an `UnreadableCapture`. */
export function onDisk<T>(call: () => T): T {
  try {
    return call();
  } catch (error) {
    const { errno, message } = error as NodeJS.ErrnoException;
    throw new UnreadableCapture(`${getSystemErrorMap().get(errno!)?.[1] ?? message}.`, { cause: error });
  }
}

export function openFile(path: string): { fill: Fill; close(): void } {
  // Without O_NONBLOCK, opening a FIFO would wait for a writer.
  const fd = onDisk(() => openSync(path, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0)));
  if (!fstatSync(fd).isFile()) {
    closeSync(fd);
    throw new UnreadableCapture('it is not a regular file.');
  }
  return { fill: (target) => onDisk(() => readSync(fd, target)), close: () => closeSync(fd) };
}

export function fromMemory(bytes: Uint8Array): Fill {
  let offset = 0;
  return (target) => {
    const piece = bytes.subarray(offset, offset + target.length);
    target.set(piece);
    offset += piece.length;
    return piece.length;
  };
}

export class ByteSource {
  /** How many bytes have been taken. */
  position = 0;
  #buffer = new Uint8Array(BUFFER_BYTES);
  #start = 0;
  #end = 0;
  readonly #fill: Fill;

  constructor(fill: Fill) {
    this.#fill = fill;
  }

  /** The next `size` bytes, or all that are left. They are valid until the next call. */
  peek(size: number): Uint8Array {
    if (this.#end - this.#start < size) {
      const kept = this.#buffer.subarray(this.#start, this.#end);
      if (size > this.#buffer.length) this.#buffer = new Uint8Array(size);
      this.#buffer.set(kept);
      [this.#start, this.#end] = [0, kept.length];
      for (let added = 1; added > 0 && this.#end < size; this.#end += added) {
        added = this.#fill(this.#buffer.subarray(this.#end));
      }
    }
    return this.#buffer.subarray(this.#start, Math.min(this.#start + size, this.#end));
  }

  skip(size: number): void {
    this.#start += size;
    this.position += size;
  }

  get ended(): boolean {
    return this.#start === this.#end && this.peek(1).length === 0;
  }

  /** Like `peek`, but they must all be there. `what` names them in the error. */
  need(size: number, what: () => string): DataView {
    const bytes = this.peek(size);
    if (bytes.length < size) {
      throw new UnreadableCapture(
        `it is truncated: ${what()}, at byte ${this.position}, needs ${count(size, 'byte')} but has ${bytes.length}. ` +
          'Copy the file again, or keep its whole packets with editcap.',
      );
    }
    return new DataView(bytes.buffer, bytes.byteOffset, size);
  }
}

/** Node's zlib cannot stream synchronously. This inflates no more than is asked for, across all members of the file. */
export function gunzip(compressed: ByteSource): Fill {
  const stream = new ZStream();
  zlibInflateInit2(stream, GZIP_WINDOW);
  let betweenMembers = false;
  return (target) => {
    Object.assign(stream, { output: target, next_out: 0, avail_out: target.length });
    while (stream.next_out === 0) {
      const input = compressed.peek(BUFFER_BYTES / 16);
      if (betweenMembers && input.length === 0) break;
      if (betweenMembers && input[0] === 0) {
        const next = input.findIndex((byte) => byte !== 0);
        compressed.skip(next < 0 ? input.length : next);
        continue;
      }
      Object.assign(stream, { input, next_in: 0, avail_in: input.length });
      const status = zlibInflate(stream, Z_NO_FLUSH);
      compressed.skip(stream.next_in);
      betweenMembers = status === Z_STREAM_END;
      if (betweenMembers) zlibInflateReset(stream);
      else if (status === Z_BUF_ERROR)
        throw new UnreadableCapture('it is truncated: its gzip stream has no end. Copy the file again.');
      else if (status !== Z_OK)
        throw new UnreadableCapture(`it is damaged: its gzip stream cannot be unpacked (${stream.msg}).`);
    }
    return stream.next_out;
  };
}
