/** Writes requests and reads replies: 32-bit words and blocks of bytes. native/core/wire.h is the other end. */
import { alignUp } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';

/** No request or reply is longer. */
export const LARGEST_MESSAGE = 2 ** 30;
/** In place of a CPU, any; in place of a descriptor, none. */
export const NONE = 0xffffffff;
export const NO_BYTES = new Uint8Array(0);

const USUAL_ROOM = 65536;

/** All that differs between the local kernel and one in a VM. */
export interface Transport {
  /** Sends the first `length` bytes. Gives the length of the reply if it fits `into`, and otherwise the reply. */
  exchange(request: Uint8Array, length: number, into: Uint8Array): number | Uint8Array;
  /** Gives up on a kernel whose reply makes no sense. */
  rejectReply(): never;
}

/** A series of commands. One that is begun and not finished, because an argument was wrong, is left out. */
export class Request {
  readonly #usual = new Uint32Array(USUAL_ROOM / 4);
  #words = this.#usual;
  bytes = new Uint8Array(this.#words.buffer);
  /** The bytes of the finished commands. */
  length = 0;
  #end = 0;

  begin(command: number): this {
    this.#end = this.length;
    return this.word(command).word(0);
  }

  finish(): void {
    this.#words[this.length / 4 + 1] = this.#end - this.length - 8;
    this.length = this.#end;
  }

  clear(): void {
    this.length = 0;
    if (this.#words !== this.#usual) this.bytes = new Uint8Array((this.#words = this.#usual).buffer);
  }

  word(value: number): this {
    if (typeof value !== 'number' || value >>> 0 !== value) {
      throw new EbpftestError('ERR_INTERNAL', `Expected an unsigned 32-bit integer, not ${String(value)}.`);
    }
    const at = this.#extend(4);
    this.#words[at >>> 2] = value;
    return this;
  }

  flag(value: boolean): this {
    return this.word(value ? 1 : 0);
  }

  optional(value: number | undefined): this {
    return value === undefined ? this.word(0) : this.word(1).word(value);
  }

  /** The first `length` of `bytes`. */
  block(bytes: Uint8Array, length = bytes?.length): this {
    // Not `instanceof`, which fails for an array from another of vitest's contexts.
    if (!ArrayBuffer.isView(bytes) || bytes.BYTES_PER_ELEMENT !== 1 || length > bytes.length) {
      throw new EbpftestError('ERR_INTERNAL', `Expected a Uint8Array of at least ${length} bytes.`);
    }
    const at = this.word(length).#extend(alignUp(length, 4));
    if (length > 0) this.bytes.set(length === bytes.length ? bytes : bytes.subarray(0, length), at);
    return this;
  }

  text(text: string): this {
    if (typeof text !== 'string') throw new EbpftestError('ERR_INTERNAL', 'Expected a string.');
    return this.block(Buffer.from(text));
  }

  #extend(size: number): number {
    const at = this.#end;
    this.#end += size;
    if (this.#end <= this.bytes.length) return at;
    if (this.#end > LARGEST_MESSAGE - USUAL_ROOM) {
      throw new EbpftestError('ERR_LIMIT', 'Cannot hand the kernel 1 GiB or more at once. Do it in several steps.');
    }
    const before = this.bytes;
    this.#words = new Uint32Array(Math.max(this.#end + USUAL_ROOM / 2, 2 * at) / 4);
    (this.bytes = new Uint8Array(this.#words.buffer)).set(before.subarray(0, at));
    return at;
  }
}

/** The results of a request. Anything that is out of form goes to the transport's `rejectReply`. */
export class Reply {
  readonly #transport: Transport;
  readonly #usual = new Uint8Array(USUAL_ROOM);
  #bytes: Uint8Array = this.#usual;
  #at = 0;
  #length = 0;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Sends the request and empties it. Throws if a command was refused. */
  fetch(request: Request): this {
    let got;
    try {
      got = this.#transport.exchange(request.bytes, request.length, this.#usual);
    } finally {
      request.clear();
    }
    this.#bytes = typeof got === 'number' ? this.#usual : got;
    this.#length = typeof got === 'number' ? got : got.length;
    this.#at = 0;
    if (this.word(1) === 0) return this;
    throw new EbpftestError('ERR_KERNEL', `${this.last(this.text())}.`);
  }

  /** Checks that nothing is left, and gives `result`. */
  last<T>(result: T): T {
    if (this.#at !== this.#length) this.#transport.rejectReply();
    this.#bytes = this.#usual;
    return result;
  }

  word(most = NONE): number {
    const at = this.#take(4);
    const bytes = this.#bytes;
    const word = (bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24)) >>> 0;
    return word <= most ? word : this.#transport.rejectReply();
  }

  /** libbpf has numbers of its own, from 4000. */
  errno(): number {
    return this.word(4095);
  }

  wide(): bigint {
    return BigInt(this.word()) | (BigInt(this.word()) << 32n);
  }

  /** A view, which the next request overwrites. */
  block(least = 0, most = NONE): Uint8Array {
    const size = this.word(most);
    if (size < least) this.#transport.rejectReply();
    const at = this.#take(alignUp(size, 4));
    return this.#bytes.subarray(at, at + size);
  }

  /** Bytes to keep. */
  copy(least = 0, most = NONE): Uint8Array<ArrayBuffer> {
    return new Uint8Array(this.block(least, most));
  }

  text(): string {
    const { buffer, byteOffset, length } = this.block();
    return Buffer.from(buffer, byteOffset, length).toString();
  }

  /** A count, and so many items of at least a word each. */
  list<T>(read: () => T): T[] {
    return Array.from({ length: this.word((this.#length - this.#at) / 4) }, read);
  }

  texts(): string[] {
    return this.list(() => this.text());
  }

  #take(size: number): number {
    if (size > this.#length - this.#at) this.#transport.rejectReply();
    return (this.#at += size) - size;
  }
}
