/** Reads what programs write to a BPF ring buffer. */
import { alignUp, viewOf } from '../support/bytes.js';
import type { MapAccess } from './map-access.js';
import { Mapping } from './memory.js';
import { between, positionAt, setPosition } from './ring.js';
import type { RecordSource } from './ring.js';
import { pageSize } from './system.js';

const HEADER = 8;
const BUSY = 1 << 31;
const DISCARDED = 1 << 30;

/**
 * A BPF ring buffer. The consumer's position only tells the kernel how much room there is, so it is kept behind what we
 * have taken until the test reads that: programs find the ring as full as they would without us.
 */
export class RingBuffer implements RecordSource {
  readonly #size: number;
  readonly #consumer: Mapping;
  /** A page for the producer's position, then the records. */
  readonly #producer: Mapping;
  #taken = 0;
  #largest = 0;

  constructor({ info: { fd, maxEntries } }: MapAccess) {
    this.#size = maxEntries;
    this.#consumer = new Mapping(fd, 0, pageSize(), true);
    try {
      this.#producer = new Mapping(fd, pageSize(), pageSize() + maxEntries, false);
    } catch (error) {
      this.#consumer.close();
      throw error;
    }
  }

  take(): ReturnType<RecordSource['take']> {
    const [consumed, produced] = [positionAt(this.#consumer, 0), positionAt(this.#producer, 0)];
    // The test's own code may consume through the map's descriptor.
    const from = Math.max(this.#taken, consumed);
    const bytes = between(this.#producer, pageSize(), this.#size, from, produced);
    const view = viewOf(bytes);
    const records: Uint8Array[] = [];
    let at = 0;
    while (at < bytes.length) {
      const header = view.getInt32(at, true);
      if (header & BUSY) break;
      const length = header & ~DISCARDED;
      if (!(header & DISCARDED)) records.push(bytes.slice(at + HEADER, at + HEADER + length));
      const span = alignUp(HEADER + length, 8);
      this.#largest = Math.max(this.#largest, span);
      at += span;
    }
    this.#taken = from + at;
    // The kernel does not count what it turns away, and never hands out the last byte.
    const full = produced > consumed && produced - consumed + this.#largest >= this.#size;
    return { records, lost: full ? 'perhaps' : 0 };
  }

  skip(): void {
    const produced = positionAt(this.#producer, 0);
    setPosition(this.#consumer, 0, positionAt(this.#consumer, 0) + produced - this.#taken);
    this.#taken = produced;
  }

  /** Skipped records stay in the ring, so they are out of sight only if all before them have been read. */
  canSkipForOthers(): boolean {
    return positionAt(this.#producer, 0) === this.#taken || positionAt(this.#consumer, 0) >= this.#taken;
  }

  release(): void {
    setPosition(this.#consumer, 0, this.#taken);
  }

  close(): void {
    this.#producer.close();
    this.#consumer.close();
  }
}
