/** Reads a stream of chunks in exact amounts. */
import { VmError } from '../errors.js';

/** What is wrong with an archive, as the end of a sentence that begins "Cannot unpack X:". */
export class ArchiveError extends VmError {}

export type Chunks = AsyncIterable<Buffer>;

/** Reads exact amounts from a stream, and holds no more than one chunk of it. */
export class Reader {
  readonly #source: AsyncIterator<Buffer>;
  #held: Buffer = Buffer.alloc(0);

  constructor(source: Chunks) {
    this.#source = source[Symbol.asyncIterator]();
  }

  async atEnd(): Promise<boolean> {
    while (this.#held.length === 0) {
      const next = await this.#source.next();
      if (next.done) return true;
      this.#held = next.value;
    }
    return false;
  }

  /** The next `size` bytes, in pieces. With `Infinity`, all that is left. */
  async *pieces(size: number): AsyncGenerator<Buffer> {
    while (size > 0) {
      if (await this.atEnd()) {
        if (size === Infinity) return;
        throw new ArchiveError('it is cut short');
      }
      const piece = this.#held.subarray(0, Math.min(size, this.#held.length));
      this.#held = this.#held.subarray(piece.length);
      size -= piece.length;
      yield piece;
    }
  }

  async read(size: number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for await (const piece of this.pieces(size)) pieces.push(piece);
    return Buffer.concat(pieces);
  }

  async peek(size: number): Promise<Buffer> {
    const bytes = await this.read(size);
    this.#held = Buffer.concat([bytes, this.#held]);
    return bytes;
  }

  async skip(size: number): Promise<void> {
    for await (const piece of this.pieces(size)) void piece;
  }
}
