/** The records that programs send through a ring buffer or perf event array. */
import type { MapAccess } from '../../kernel/map-access.js';
import { PerfBuffer } from '../../kernel/perf-buffer.js';
import { RingBuffer } from '../../kernel/ring-buffer.js';
import type { RecordSource } from '../../kernel/ring.js';
import type { CType } from '../../object/ctype.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { reportUnchecked } from '../../support/notices.js';
import { recordDecoder } from '../../values/record.js';
import type { Value } from '../../values/value.js';
import { mapKindOf } from './kinds.js';
import { cannotUndo } from './errors.js';

/** For each CPU. The kernel lets any user lock twice as much. */
const PERF_BUFFER_SIZE = 256 << 10;

/** The records of a ring buffer or perf event array, from when they are written until the test reads them. */
export class EventStream {
  readonly #name: string;
  readonly #isPerf: boolean;
  /** A string says why it cannot be read, which must not fail a test that never reads it. */
  readonly #source: RecordSource | string;
  #pending: Uint8Array[] = [];
  #lost: number | 'perhaps' = 0;
  /** The test has been told that the ring is full, and it has not been drained since. */
  #reported = false;

  constructor(map: MapAccess, bufferSize = PERF_BUFFER_SIZE) {
    this.#name = map.name;
    this.#isPerf = mapKindOf(map.info.type).events === 'perf';
    try {
      this.#source = this.#isPerf ? new PerfBuffer(map, bufferSize) : new RingBuffer(map);
    } catch (error) {
      if (!this.#isPerf || !(error instanceof EbpftestError)) throw error;
      this.#source = error.message;
    }
  }

  /** If it throws, the records stay. */
  read(type: CType | undefined, partial: boolean): Value[] {
    const source = this.#gather();
    if (this.#lost !== 0 && this.#isPerf) throw this.#loss();
    const values = type ? this.#decodeAll(type, partial) : this.#pending;
    if (this.#lost !== 0 && !this.#reported) {
      // Under EBPFTEST_STRICT this throws, and the next read() gives the records.
      this.#reported = true;
      reportUnchecked(
        `Ring buffer ${this.#name} was full, so the kernel may have turned records away. ` +
          'Read it more often, or resize it with the option maps.',
      );
    }
    this.#forget(source);
    return values;
  }

  clear(): void {
    this.#forget(this.#gather());
  }

  /** The result drops what has been written since. `map` is the ring as the collection that asks has opened it. */
  save(map: MapAccess): (() => void) | undefined {
    if (typeof this.#source === 'string') return undefined;
    const source = this.#gather();
    return () => {
      if (map.handedOut && !source.canSkipForOthers()) {
        throw cannotUndo(
          `ring buffer ${this.#name} holds unread records, and a reader of its descriptor would get the undone ones too`,
          'Read it after each run',
        );
      }
      source.skip();
    };
  }

  close(): void {
    if (typeof this.#source !== 'string') this.#source.close();
  }

  #gather(): RecordSource {
    const source = this.#source;
    if (typeof source === 'string') throw new EbpftestError('ERR_MAP', `Cannot read map ${this.#name}: ${source}`);
    const { records, lost } = source.take();
    for (const record of records) this.#pending.push(record);
    this.#lost = lost === 'perhaps' || this.#lost === 'perhaps' ? 'perhaps' : this.#lost + lost;
    return source;
  }

  #forget(source: RecordSource): void {
    source.release();
    this.#pending = [];
    this.#reported = false;
    this.#lost = 0;
  }

  #loss(): EbpftestError {
    const lost = this.#lost;
    this.#lost = 0;
    const what = lost === 'perhaps' ? 'may have lost records' : `lost ${lost} record${lost === 1 ? '' : 's'}`;
    return new EbpftestError(
      'ERR_LIMIT',
      `Map ${this.#name} ${what}, because its buffer was full. Read it more often, or raise its bufferSize in the option maps. ` +
        `The next read() gives the ${this.#pending.length} that arrived.`,
    );
  }

  #decodeAll(type: CType, partial: boolean): Value[] {
    // The kernel pads a perf record, and appends the packet if the program asks it to.
    const decode = recordDecoder(type, { mayBeShorter: partial, mayBeLonger: this.#isPerf });
    return this.#pending.map((record, index) => {
      const value = decode(record);
      if (value !== undefined) return value;
      const remedy = record.length < type.size ? 'Pass { partial: true } if it is the start of one, name' : 'Name';
      throw new EbpftestError(
        'ERR_MAP',
        `Cannot read map ${this.#name} as ${type.name}, which has ${type.size} bytes: record ${index} has ${record.length}. ` +
          `Nothing was drained. ${remedy} another type, or name none to get bytes.`,
      );
    });
  }
}

/** By the id of the map. Collections that share a map must share its stream, or each would miss what the other took. */
const streams = new Map<number, { stream: EventStream; users: number }>();

/** The caller releases it, once. */
export function acquireStream(
  map: MapAccess,
  bufferSize: number | undefined,
): { stream: EventStream; release(): void } {
  const { id } = map.info;
  const shared = getOrCreate(streams, id, () => ({ stream: new EventStream(map, bufferSize), users: 0 }));
  shared.users++;
  return {
    stream: shared.stream,
    release() {
      if (--shared.users > 0) return;
      streams.delete(id);
      shared.stream.close();
    },
  };
}
