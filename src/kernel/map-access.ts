/** One open map, as bytes. A call gives an errno, or 0, where the caller can explain a failure better. */
import { alignUp, concat } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { lazy } from '../support/memo.js';
import { addon } from './addon.js';
import type { MapInfo } from './addon.js';
import { Errno, describeErrno } from './errno.js';

export type { MapInfo } from './addon.js';

const PER_CPU_TYPES = [5, 6, 10, 21];
const BATCH_BYTES = 1 << 20;

export const possibleCpus = lazy(() => addon().possibleCpus());

/** Keys and values, each packed end to end. */
export interface Entries {
  count: number;
  keys: Uint8Array;
  values: Uint8Array;
}

const lacksBatches = (errno: number): boolean =>
  errno === Errno.ENOTSUPP || errno === Errno.EINVAL || errno === Errno.EOPNOTSUPP;

export class MapAccess {
  readonly name: string;
  readonly info: MapInfo;
  /** How many values a key has: one for each CPU, or just one. */
  readonly copies: number;
  /** The distance between those values. */
  readonly stride: number;

  constructor(name: string, info: MapInfo) {
    this.name = name;
    this.info = info;
    const perCpu = PER_CPU_TYPES.includes(info.type);
    this.copies = perCpu ? possibleCpus() : 1;
    this.stride = perCpu ? alignUp(info.valueSize, 8) : info.valueSize;
  }

  /** The size of all of a key's values. */
  get valueSize(): number {
    return this.copies * this.stride;
  }

  failure(doing: string, errno: number): EbpftestError {
    return new EbpftestError(`Cannot ${doing} map ${this.name}: ${describeErrno(errno)}.`);
  }

  lookup(key: Uint8Array): Uint8Array | undefined {
    const value = new Uint8Array(this.valueSize);
    const errno = addon().mapLookup(this.info.fd, key, value);
    if (errno !== 0 && errno !== Errno.ENOENT) throw this.failure('read', errno);
    return errno === 0 ? value : undefined;
  }

  update(key: Uint8Array, value: Uint8Array, flags = 0): number {
    return addon().mapUpdate(this.info.fd, key, value, flags);
  }

  delete(key: Uint8Array): number {
    return addon().mapDelete(this.info.fd, key);
  }

  /** Every entry, in batches where the kernel has them for this kind of map. */
  entries(): Entries {
    return this.#batches() ?? this.#oneByOne();
  }

  #batches(): Entries | undefined {
    const { fd, keySize, maxEntries } = this.info;
    const parts: Entries[] = [];
    let room = Math.max(1, Math.min(maxEntries, Math.floor(BATCH_BYTES / (keySize + this.valueSize))));
    let from: Uint8Array | null = null;
    for (;;) {
      const [to, keys, values] = [Math.max(keySize, 4), room * keySize, room * this.valueSize].map(
        (size) => new Uint8Array(size),
      );
      const { errno, count } = addon().mapLookupBatch(fd, from, to!, keys!, values!, room);
      if (errno === Errno.ENOSPC) {
        // One bucket holds more than there was room for.
        room *= 2;
        continue;
      }
      if (!from && lacksBatches(errno)) return undefined;
      if (errno !== 0 && errno !== Errno.ENOENT) throw this.failure('read', errno);
      parts.push({
        count,
        keys: keys!.subarray(0, count * keySize),
        values: values!.subarray(0, count * this.valueSize),
      });
      if (errno === Errno.ENOENT) return joined(parts);
      from = to!;
    }
  }

  #oneByOne(): Entries {
    const parts: Entries[] = [];
    for (let previous: Uint8Array | null = null; ;) {
      const keys = new Uint8Array(this.info.keySize);
      const errno = addon().mapNextKey(this.info.fd, previous, keys);
      if (errno === Errno.ENOENT) return joined(parts);
      if (errno !== 0) throw this.failure('list', errno);
      const values = this.lookup(keys);
      if (values) parts.push({ count: 1, keys, values });
      previous = keys;
    }
  }
}

function joined(parts: readonly Entries[]): Entries {
  return {
    count: parts.reduce((sum, { count }) => sum + count, 0),
    keys: concat(parts.map(({ keys }) => keys)),
    values: concat(parts.map(({ values }) => values)),
  };
}
