/** The plain data that goes to a kernel and comes back. An `Errno` is 0 for success. */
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
  keySize?: number;
  valueSize?: number;
  initialValue?: Uint8Array;
  /** Use this open map instead of creating one. */
  reuseFd?: number;
  /** With `false`, there is no such map. The verifier then refuses only a program that can reach a use of it. */
  create?: boolean;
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

/** Keys and values, each packed end to end. */
export interface Entries {
  count: number;
  keys: Uint8Array;
  values: Uint8Array;
}

export interface SystemInfo {
  /** These two are as `uname` gives them. */
  release: string;
  version: string;
  /** Such as "1.1". */
  libbpf: string;
  pageSize: number;
}

/** What one of libbpf's tools made, and what it had to say. */
export interface ToolOutcome {
  errno: Errno;
  messages: string[];
  bytes: Uint8Array;
}

export interface MappedMemory {
  handle: number;
  /** Where it starts, in the process that runs the programs. */
  address: bigint;
}

/** The nanoseconds that each run took. */
export interface Times {
  baseline: Uint32Array;
  program: Uint32Array;
}
