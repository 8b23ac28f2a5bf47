import type { MapAccess } from '../../kernel/map-access.js';
import { PerfBuffer } from '../../kernel/perf-buffer.js';
import { RingBuffer } from '../../kernel/ring-buffer.js';
import type { RecordSource } from '../../kernel/ring.js';
import { arrayOf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { concat } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { decode } from '../../values/decode.js';
import type { Value } from '../../values/value.js';
import { mapKindOf } from './kinds.js';
import { cannotUndo } from './errors.js';

/** For each CPU. The kernel lets any user lock twice as much. */
const PERF_BUFFER_SIZE = 256 << 10;

/** Programs often send only the used part of a last array of bytes, or declare a last array with no length. */
function decodeRecord(type: CType, record: Uint8Array, mayBeLonger: boolean): Value | undefined {
  if (record.length === type.size) return decode(type, record);
  const last = type.kind === 'struct' ? type.members.at(-1) : undefined;
  if (last?.type.kind === 'array' && record.length >= last.offset) {
    const { element, length } = last.type;
    if (element.size === 1 && length > 0 && record.length < type.size)
      return decode(type, concat([record, new Uint8Array(type.size - record.length)]));
    if (length === 0 && element.size > 0) {
      const rest = arrayOf(element, Math.floor((record.length - last.offset) / element.size));
      const head = decode(type, concat([record, new Uint8Array(type.size)])) as Record<string, Value>;
      return { ...head, [last.name]: decode(rest, record.subarray(last.offset)) };
    }
  }
  return mayBeLonger && record.length > type.size ? decode(type, record) : undefined;
}

/** The records of a ring buffer or perf event array, from when they are written until the test reads them. */
export class EventStream {
  readonly #map: MapAccess;
  readonly #name: string;
  readonly #isPerf: boolean;
  /** Or else why it cannot be read. That is no reason to fail a test that never reads it. */
  readonly #source: RecordSource | string;
  #pending: Uint8Array[] = [];
  #lost: number | 'perhaps' = 0;

  constructor(map: MapAccess, bufferSize = PERF_BUFFER_SIZE) {
    this.#map = map;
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
  read(type: CType | undefined): Value[] {
    const source = this.#gather();
    if (this.#lost !== 0 && this.#isPerf) throw this.#loss();
    const values = type ? this.#pending.map((record, index) => this.#decode(type, record, index)) : this.#pending;
    if (this.#lost !== 0) {
      console.warn(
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

  /** The result drops what has been written since. */
  save(): (() => void) | undefined {
    if (typeof this.#source === 'string') return undefined;
    const source = this.#gather();
    return () => {
      if (this.#map.handedOut && !source.canSkipForOthers()) {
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

  #decode(type: CType, record: Uint8Array, index: number): Value {
    // The kernel pads a perf record, and appends the packet if the program asks it to.
    const value = decodeRecord(type, record, this.#isPerf);
    if (value !== undefined) return value;
    throw new EbpftestError(
      'ERR_MAP',
      `Cannot read map ${this.#name} as ${type.name}, which has ${type.size} bytes: record ${index} has ${record.length}. ` +
        'Nothing was drained. Name another type, or none to get bytes.',
    );
  }
}
