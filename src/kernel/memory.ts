/** Memory of maps and perf events that is mapped into the process that runs the programs. */
import { EbpftestError } from '../support/errors.js';
import { kernel } from './connection.js';
import { blamePrivileges } from './capability.js';
import { Errno, describeErrno } from './errno.js';

export { pageSize } from './system.js';

export const MMAPABLE = 1 << 10;
const ARRAY = 2;

class Unmappable extends EbpftestError {}

/** Part of a map or perf event, mapped into memory. Reading and writing it costs no system call. */
export class Mapping {
  /** Where it starts, in the process that runs the programs. */
  readonly address: bigint;
  protected readonly kernel = kernel();
  protected readonly handle: number;

  constructor(fd: number, offset: number, length: number, writable: boolean) {
    const mapped = this.kernel.mapMemory(fd, offset, length, writable);
    if (typeof mapped === 'number') {
      const message = `Cannot map a map's memory: ${describeErrno(mapped)}.`;
      throw new (mapped === Errno.ENOTSUPP ? Unmappable : EbpftestError)('ERR_KERNEL', message);
    }
    this.handle = mapped.handle;
    this.address = mapped.address;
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

  read(offset: number, into: Uint8Array, length = into.length): Uint8Array {
    this.kernel.readMemory(this.handle, offset, into, length);
    return into;
  }

  write(offset: number, from: Uint8Array, length = from.length): void {
    this.kernel.writeMemory(this.handle, offset, from, length);
  }

  close(): void {
    this.kernel.unmapMemory(this.handle);
  }
}

/** Bytes that both programs and this process can reach: the only value of an array map of our own. */
export class SharedMemory extends Mapping {
  readonly fd: number;

  private constructor(fd: number, size: number) {
    super(fd, 0, size, true);
    this.fd = fd;
    this.kernel.allowReadAhead(this.handle);
  }

  static create(size: number): SharedMemory {
    const map = kernel().createMap({ type: ARRAY, keySize: 4, valueSize: size, maxEntries: 1, flags: MMAPABLE });
    if (typeof map === 'number') {
      blamePrivileges(map, 'create a map');
      throw new EbpftestError('ERR_KERNEL', `Cannot create a map of ${size} bytes: ${describeErrno(map)}.`);
    }
    try {
      return new SharedMemory(map.fd, size);
    } catch (error) {
      kernel().closeFd(map.fd);
      throw error;
    }
  }

  override close(): void {
    super.close();
    this.kernel.closeFd(this.fd);
  }
}
