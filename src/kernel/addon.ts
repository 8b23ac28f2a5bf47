/** The addon's calls. All of them take and give plain data. An `Errno` is 0 for success. */
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { EbpftestError } from '../support/errors.js';
import { lazy } from '../support/memo.js';

export type Errno = number;

export interface MapShape {
  type: number;
  keySize: number;
  valueSize: number;
  maxEntries: number;
  flags: number;
}

export interface KernelMapInfo extends MapShape {
  fd: number;
  id: number;
}

export interface ProgramOptions {
  name: string;
  /** These three apply where libbpf does not know the section's name, or with `force`. */
  type: number;
  attachType: number;
  flags: number;
  force?: boolean;
  logLevel?: number;
}

export interface MapOptions {
  /** A map's name, or that of a data section. */
  name: string;
  maxEntries?: number;
  valueSize?: number;
  initialValue?: Uint8Array;
  /** Use this open map instead of creating one. */
  reuseFd?: number;
}

export interface LoadRequest {
  bytes: Uint8Array;
  name: string;
  /** Only these are loaded. */
  programs: readonly ProgramOptions[];
  maps: readonly MapOptions[];
  /** BTF for CO-RE, in place of the kernel's. */
  btf?: Uint8Array;
}

export interface LoadOutcome {
  errno: Errno;
  /** What libbpf had to say, the verifier's logs included. */
  messages: string[];
  /** These three come with success only. The arrays follow the request's. */
  handle: number;
  programFds: number[];
  mapFds: (number | undefined)[];
}

export interface BatchOutcome {
  errno: Errno;
  count: number;
}

export interface Addon {
  libbpfVersion(): string;
  possibleCpus(): number;
  /** Binds this thread to the CPU that it is on, until `releaseCpu`. */
  holdCpu(): Errno;
  releaseCpu(): void;
  loadObject(request: LoadRequest): LoadOutcome;
  closeObject(handle: number): void;
  /** Loads these instructions under the GPL, and unloads them. */
  tryProgram(type: number, attachType: number, flags: number, instructions: Uint8Array): Errno;
  programId(fd: number): number;
  /** The bytes of its instructions, as the verifier left them. */
  programSize(fd: number): number;
  /**
   * Gives a function that test-runs what stands in `buffer`, and gives an errno only if that fails. The buffer starts
   * with `RunStart` of native/program.cc. It must never be detached, since the function keeps its address.
   */
  runnerOn(buffer: Uint8Array): () => Errno | undefined;
  /** `types` are ids in the BTF of the object with that handle. */
  createMap(shape: MapShape, types?: { object: number; key: number; value: number }): KernelMapInfo | Errno;
  openMapById(id: number): KernelMapInfo | Errno;
  describeMap(fd: number): KernelMapInfo;
  /** Gives a descriptor, or a negative errno. Its samples hold a time and what the program wrote. */
  openPerfEvent(cpu: number, countLost: boolean): number;
  lostSamples(fd: number): number;
  pageSize(): number;
  /** Closes a descriptor that belongs to no object. */
  closeFd(fd: number): void;
  mapLookup(fd: number, key: Uint8Array, value: Uint8Array): Errno;
  mapLookupAndDelete(fd: number, key: Uint8Array, value: Uint8Array): Errno;
  mapUpdate(fd: number, key: Uint8Array, value: Uint8Array, flags: number): Errno;
  mapDelete(fd: number, key: Uint8Array): Errno;
  mapNextKey(fd: number, key: Uint8Array | null, next: Uint8Array): Errno;
  mapLookupBatch(
    fd: number,
    from: Uint8Array | null,
    to: Uint8Array,
    keys: Uint8Array,
    values: Uint8Array,
    count: number,
  ): BatchOutcome;
  mapUpdateBatch(fd: number, keys: Uint8Array, values: Uint8Array, count: number): BatchOutcome;
  /** Gives a handle, or a negative errno. */
  mapMemory(fd: number, offset: number, length: number, writable: boolean): number;
  unmapMemory(handle: number): void;
  /** Where a mapping starts in this process. */
  memoryAddress(handle: number): bigint;
  readMemory(handle: number, offset: number, into: Uint8Array, length: number): void;
  writeMemory(handle: number, offset: number, from: Uint8Array, length: number): void;
}

const packageFolder = fileURLToPath(new URL('../..', import.meta.url));

/** The addon, or why there is none and what to do about it. */
export const findAddon = lazy((): Addon | string => {
  if (process.platform !== 'linux') {
    return `eBPF needs Linux, and this is ${process.platform}. Run the tests in a Linux VM or container.`;
  }
  try {
    const load = createRequire(import.meta.url)('node-gyp-build') as (folder: string) => Addon;
    return load(packageFolder);
  } catch (error) {
    const { message } = error as Error;
    if (/Too many open files|EMFILE/.test(message))
      throw new EbpftestError('ERR_INCAPABLE', `Cannot load ebpftest's addon: ${message}`);
    const remedy = /libbpf\.so.*No such file/.test(message)
      ? 'Install libbpf 1.1 or later: sudo apt install libbpf1.'
      : 'Install libbpf-dev 1.1 or later, g++, make and python3, then run `npm rebuild ebpftest`.';
    return `ebpftest's addon cannot be loaded (${message.split('\n')[0]!.replace(/ for platform=.*/, '')}). ${remedy}`;
  }
});

export function addon(): Addon {
  const found = findAddon();
  if (typeof found === 'string') throw new EbpftestError('ERR_INCAPABLE', found);
  return found;
}
