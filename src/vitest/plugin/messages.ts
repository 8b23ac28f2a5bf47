/** What passes between the plugin and the workers. */
import type { CompileOptions } from '../../compile/clang/driver.js';
import type { CoverageMapping } from '../../compile/coverage/counters.js';

/** The key of `WorkerConfig` among vitest's provided values, and of `CoverageResults` in a test file's `meta`. */
export const KEY = 'ebpftest';

export interface WorkerConfig {
  readonly coverage: boolean;
  readonly watch: boolean;
}

/** The key, among vitest's provided values, of a number that counts the runs of watch mode. */
export const RUN_KEY = 'ebpftestRun';

/** The key of `Opened` in a test file's `meta`. */
export const OPENED_KEY = 'ebpftestOpened';

/** Each key is a path and its options, as JSON. */
export type Opened = Record<string, true>;

/** A macro's value goes to clang as text, so a bigint may as well be a string. */
export const optionsAsJson = (options: CompileOptions): string =>
  JSON.stringify(options, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value));

export interface Counts {
  /** The C file. */
  readonly path: string;
  readonly mapping: CoverageMapping;
  readonly counts: number[];
}

/** The coverage of all of a test file's loads. */
export interface CoverageResults {
  /** By a hash of the path and the mapping. */
  readonly counted: Record<string, Counts>;
  /** Reasons, by path where there is one. */
  readonly unmeasured: Record<string, string>;
}
