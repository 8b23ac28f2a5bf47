/** One open map, as bytes. A call gives an errno, or 0, where the caller can explain a failure better. */
import { alignUp, concat } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { lazy } from '../support/memo.js';
import { addon } from './addon.js';
import type { KernelMapInfo, MapShape } from './addon.js';
import { Errno, describeErrno } from './errno.js';

export type { KernelMapInfo } from './addon.js';

const PER_CPU_TYPES = [5, 6, 10, 21];
/** Memory that the kernel does not fill costs nothing, and one batch saves joining several. */
const BATCH_BYTES = 4 << 20;

/** The key of a queue, stack or bloom filter. */
export const NO_KEY = new Uint8Array(0);

export const int32 = (value: number): Uint8Array => new Uint8Array(Int32Array.of(value).buffer);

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
  readonly info: KernelMapInfo;
  /** How many values a key has: one for each CPU, or just one. */
  readonly copies: number;
  /** The distance between those values. */
  readonly stride: number;
  /** The test has asked for its descriptor, so other code may use the map. */
  handedOut = false;

  constructor(name: string, info: KernelMapInfo) {
    this.name = name;
    this.info = info;
    const perCpu = PER_CPU_TYPES.includes(info.type);
    this.copies = perCpu ? possibleCpus() : 1;
    this.stride = perCpu ? alignUp(info.valueSize, 8) : info.valueSize;
  }

  /** A map of a loaded object, which closes it. */
  static of(name: string, fd: number): MapAccess {
    return new MapAccess(name, addon().describeMap(fd));
  }

  /** The caller closes it. `types` are ids in the BTF of the loaded object with that handle. */
  static create(name: string, shape: MapShape, types?: { object: number; key: number; value: number }): MapAccess {
    const info = addon().createMap(shape, types);
    if (typeof info === 'number')
      throw new EbpftestError('ERR_MAP', `Cannot create map ${name}: ${describeErrno(info)}.`);
    return new MapAccess(name, info);
  }

  /** The caller closes it. */
  static openById(name: string, id: number): MapAccess {
    const info = addon().openMapById(id);
    if (typeof info === 'number')
      throw new EbpftestError('ERR_MAP', `Cannot open map ${name}: ${describeErrno(info)}.`);
    return new MapAccess(name, info);
  }

  /** Only for a map that belongs to no object. */
  close(): void {
    addon().closeFd(this.info.fd);
  }

  /** The size of all of a key's values. */
  get valueSize(): number {
    return this.copies * this.stride;
  }

  failure(doing: string, errno: number): EbpftestError {
    return new EbpftestError('ERR_MAP', `Cannot ${doing} map ${this.name}: ${describeErrno(errno)}.`);
  }

  /** A bloom filter reads `value`, and every other kind fills it. */
  lookup(key: Uint8Array, value: Uint8Array = new Uint8Array(this.valueSize)): Uint8Array | undefined {
    return this.#found(addon().mapLookup(this.info.fd, key, value), value);
  }

  pop(): Uint8Array | undefined {
    const value = new Uint8Array(this.valueSize);
    return this.#found(addon().mapLookupAndDelete(this.info.fd, NO_KEY, value), value);
  }

  update(key: Uint8Array, value: Uint8Array, flags = 0): number {
    return addon().mapUpdate(this.info.fd, key, value, flags);
  }

  /** Writes in order, up to the first that fails. `count` tells how many were written. */
  updateMany({ count, keys, values }: Entries): { errno: number; count: number } {
    const batch = addon().mapUpdateBatch(this.info.fd, keys, values, count);
    if (batch.errno === 0) return batch;
    // A kind that has no batches leaves the count as it was.
    for (let index = batch.count < count ? batch.count : 0; index < count; index++) {
      const errno = this.update(...this.entryAt({ count, keys, values }, index));
      if (errno !== 0) return { errno, count: index };
    }
    return { errno: 0, count };
  }

  entryAt({ keys, values }: Entries, index: number): [key: Uint8Array, value: Uint8Array] {
    const { keySize } = this.info;
    return [
      keys.subarray(index * keySize, (index + 1) * keySize),
      values.subarray(index * this.valueSize, (index + 1) * this.valueSize),
    ];
  }

  delete(key: Uint8Array): number {
    return addon().mapDelete(this.info.fd, key);
  }

  /** Every entry, in batches where the kernel has them for this kind of map. */
  entries(): Entries {
    return this.#batches() ?? this.#oneByOne();
  }

  #found(errno: number, value: Uint8Array): Uint8Array | undefined {
    if (errno !== 0 && errno !== Errno.ENOENT) throw this.failure('read', errno);
    return errno === 0 ? value : undefined;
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
      // Kernels from before February 2025 give up with EINTR at an empty slot of an array of maps.
      if ((!from && lacksBatches(errno)) || errno === Errno.EINTR) return undefined;
      if (errno !== 0 && errno !== Errno.ENOENT) throw this.failure('read', errno);
      parts.push({
        count,
        keys: keys!.subarray(0, count * keySize),
        values: values!.subarray(0, count * this.valueSize),
      });
      if (errno === Errno.ENOENT || count === maxEntries) return joined(parts);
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
  if (parts.length === 1) return parts[0]!;
  return {
    count: parts.reduce((sum, { count }) => sum + count, 0),
    keys: concat(parts.map(({ keys }) => keys)),
    values: concat(parts.map(({ values }) => values)),
  };
}
