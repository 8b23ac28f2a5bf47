import { EbpftestError } from '../support/errors.js';
import { addon } from './addon.js';
import { blamePrivileges } from './capability.js';
import { Errno, describeErrno } from './errno.js';

export const MMAPABLE = 1 << 10;
const ARRAY = 2;

export const pageSize = (): number => addon().pageSize();

class Unmappable extends EbpftestError {}

/** Part of a map or perf event that is mapped into the process. Reading and writing it costs no system call. */
export class Mapping {
  readonly #handle: number;

  constructor(fd: number, offset: number, length: number, writable: boolean) {
    this.#handle = addon().mapMemory(fd, offset, length, writable);
    if (this.#handle >= 0) return;
    const message = `Cannot map a map's memory: ${describeErrno(-this.#handle)}.`;
    throw new (this.#handle === -Errno.ENOTSUPP ? Unmappable : EbpftestError)('ERR_KERNEL', message);
  }

  /** The kernel maps no value that holds a spin lock, a timer or a kptr. */
  static ofValue(fd: number, length: number, writable: boolean): Mapping | undefined {
    try {
      return new Mapping(fd, 0, length, writable);
    } catch (error) {
      if (error instanceof Unmappable) return undefined;
      throw error;
    }
  }

  /** Where it starts in this process. */
  get address(): bigint {
    return addon().memoryAddress(this.#handle);
  }

  read(offset: number, into: Uint8Array, length = into.length): Uint8Array {
    addon().readMemory(this.#handle, offset, into, length);
    return into;
  }

  write(offset: number, from: Uint8Array, length = from.length): void {
    addon().writeMemory(this.#handle, offset, from, length);
  }

  close(): void {
    addon().unmapMemory(this.#handle);
  }
}

/** Bytes that both programs and this process can reach: the only value of an array map of our own. */
export class SharedMemory extends Mapping {
  readonly fd: number;

  private constructor(fd: number, size: number) {
    super(fd, 0, size, true);
    this.fd = fd;
  }

  static create(size: number): SharedMemory {
    const map = addon().createMap({ type: ARRAY, keySize: 4, valueSize: size, maxEntries: 1, flags: MMAPABLE });
    if (typeof map === 'number') {
      blamePrivileges(map, 'create a map');
      throw new EbpftestError('ERR_KERNEL', `Cannot create a map of ${size} bytes: ${describeErrno(map)}.`);
    }
    try {
      return new SharedMemory(map.fd, size);
    } catch (error) {
      addon().closeFd(map.fd);
      throw error;
    }
  }

  override close(): void {
    super.close();
    addon().closeFd(this.fd);
  }
}
