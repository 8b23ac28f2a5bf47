/** One open map, as bytes. A call gives an errno, or 0, where the caller can explain a failure better. */
import { alignUp, concat } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { kernel } from './connection.js';
import type { BatchOutcome, Entries, KernelMapInfo, MapShape } from './client/types.js';
import { chosenCpu } from './cpu.js';
import { Errno, describeErrno } from './errno.js';
import { isLocalKernel, possibleCpus } from './system.js';

export type { Entries, KernelMapInfo } from './client/types.js';
export { possibleCpus } from './system.js';

const PER_CPU_TYPES = [5, 6, 10, 21];
/** Memory that the kernel does not fill costs nothing, and one batch saves joining several. */
const BATCH_BYTES = 4 << 20;

/** The key of a queue, stack or bloom filter. */
export const NO_KEY = new Uint8Array(0);

export const int32 = (value: number): Uint8Array => new Uint8Array(Int32Array.of(value).buffer);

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
    return new MapAccess(name, kernel().describeMap(fd));
  }

  /** The caller closes it. `types` are ids in the BTF of the loaded object with that handle. */
  static create(name: string, shape: MapShape, types?: { object: number; key: number; value: number }): MapAccess {
    const info = kernel().createMap(shape, types);
    if (typeof info === 'number')
      throw new EbpftestError('ERR_MAP', `Cannot create map ${name}: ${describeErrno(info)}.`);
    return new MapAccess(name, info);
  }

  /** The caller closes it. */
  static openById(name: string, id: number): MapAccess {
    const info = kernel().openMapById(id);
    if (typeof info === 'number')
      throw new EbpftestError('ERR_MAP', `Cannot open map ${name}: ${describeErrno(info)}.`);
    return new MapAccess(name, info);
  }

  /** Gives the descriptor to the test, which may pass it to code of its own. */
  handOut(): number {
    if (!isLocalKernel()) {
      throw new EbpftestError(
        'ERR_UNSUPPORTED',
        `Cannot give the fd of map ${this.name}: the map is in the kernel of a VM, where this process has no descriptors. ` +
          'Run this test with `ebpftest vm`, or as root without EBPFTEST_KERNEL.',
      );
    }
    this.handedOut = true;
    return this.info.fd;
  }

  /** Only for a map that belongs to no object. */
  close(): void {
    kernel().closeFd(this.info.fd);
  }

  /** The size of all of a key's values. */
  get valueSize(): number {
    return this.copies * this.stride;
  }

  failure(doing: string, errno: number): EbpftestError {
    return new EbpftestError('ERR_MAP', `Cannot ${doing} map ${this.name}: ${describeErrno(errno)}.`);
  }

  /** A bloom filter takes the value that is `sought`. */
  lookup(key: Uint8Array, sought?: Uint8Array): Uint8Array | undefined {
    const value = sought ?? new Uint8Array(this.valueSize);
    return this.#found(kernel().mapLookup(this.info.fd, key, value, sought !== undefined), value);
  }

  pop(): Uint8Array | undefined {
    const { errno, values } = kernel().mapPop(this.info.fd, 1, this.valueSize);
    return this.#found(errno, values);
  }

  /** Empties a queue or stack, and gives its values in the order in which they came out. */
  drain(): Uint8Array[] {
    const size = this.valueSize;
    const drained: Uint8Array[] = [];
    for (;;) {
      const { errno, count, values } = kernel().mapPop(this.info.fd, Math.ceil(BATCH_BYTES / size), size);
      for (let i = 0; i < count; i++) drained.push(values.slice(i * size, (i + 1) * size));
      if (!this.#found(errno, values)) return drained;
    }
  }

  update(key: Uint8Array, value: Uint8Array, flags = 0): number {
    return kernel().mapUpdate(this.info.fd, chosenCpu(), { count: 1, keys: key, values: value }, flags).errno;
  }

  /** Writes in order, up to the first that fails. `count` tells how many were written. */
  updateMany(entries: Entries): BatchOutcome {
    const { fd, keySize } = this.info;
    const { count, keys, values } = entries;
    const from = (first: number): Entries => ({
      count: count - first,
      keys: keys.subarray(first * keySize, count * keySize),
      values: values.subarray(first * this.valueSize, count * this.valueSize),
    });
    const batch = kernel().mapUpdateBatch(fd, chosenCpu(), from(0));
    if (batch.errno === 0) return batch;
    // A kind that has no batches leaves the count as it was.
    const written = batch.count < count ? batch.count : 0;
    const rest = kernel().mapUpdate(fd, chosenCpu(), from(written), 0);
    return { errno: rest.errno, count: written + rest.count };
  }

  entryAt({ keys, values }: Entries, index: number): [key: Uint8Array, value: Uint8Array] {
    const { keySize } = this.info;
    return [
      keys.subarray(index * keySize, (index + 1) * keySize),
      values.subarray(index * this.valueSize, (index + 1) * this.valueSize),
    ];
  }

  delete(key: Uint8Array): number {
    return kernel().mapDelete(this.info.fd, chosenCpu(), key, 1).errno;
  }

  /** Deletes in order, up to the first that fails. `count` tells how many were deleted. */
  deleteMany(keys: Uint8Array, count: number): BatchOutcome {
    return kernel().mapDelete(this.info.fd, chosenCpu(), keys.subarray(0, count * this.info.keySize), count);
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
      const { errno, to, ...part } = kernel().mapLookupBatch(fd, from, room, { keySize, valueSize: this.valueSize });
      if (errno === Errno.ENOSPC) {
        // One bucket holds more than there was room for.
        room *= 2;
        continue;
      }
      // Kernels from before February 2025 give up with EINTR at an empty slot of an array of maps.
      if ((!from && lacksBatches(errno)) || errno === Errno.EINTR) return undefined;
      if (errno !== 0 && errno !== Errno.ENOENT) throw this.failure('read', errno);
      parts.push(part);
      if (errno === Errno.ENOENT || part.count === maxEntries) return joined(parts);
      from = to;
    }
  }

  #oneByOne(): Entries {
    const parts: Entries[] = [];
    for (let previous: Uint8Array | null = null; ;) {
      const keys = new Uint8Array(this.info.keySize);
      const errno = kernel().mapNextKey(this.info.fd, previous, keys);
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
