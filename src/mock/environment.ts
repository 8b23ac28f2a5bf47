/** What mocks need from the runtime. They themselves never touch the kernel. */
import type { StubFeatures } from '../rewrite/stubs/features.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';

/** The memory through which stubs get their answers and log their calls, from the test's side. */
export interface MockMemory {
  readonly logSize: number;
  /** The controller whose answers it holds now. */
  owner: object | undefined;
  read(offset: number, into: Uint8Array, length: number): void;
  write(offset: number, from: Uint8Array): void;
}

export interface RefusedFeatures {
  /** The verifier's log. */
  readonly log: string;
  error(): Error;
}

/** A program or function that runs. */
export interface Running {
  readonly id: string;
  /** All that it can call, directly or not. */
  readonly names: ReadonlySet<string>;
}

/** What mocks need of the collection that they belong to. */
export interface MockEnvironment {
  readonly mockMemory: MockMemory;
  /** Indexed by their ids in the log. Each reload makes a new array. */
  variants(): readonly StubVariant[];
  running(): Running;
  /** Throws if the collection cannot be used now. */
  checkUsable(): void;
  /** Reloads the programs with stubs that have these features. If the verifier refuses, the old ones stay. */
  readonly reload: (features: ReadonlyMap<StubVariant, StubFeatures>) => RefusedFeatures | undefined;
  /** Keeps the thread on its CPU meanwhile, so that a rerun sees the same part of a per-CPU map. */
  onOneCpu<T>(action: () => T): T;
  /** Notes all that a run can change. The result puts it back, or throws if it cannot. */
  checkpoint(): () => void;
  /** Bars the collection from use while a mock's implementation runs, since the run may yet be undone. */
  suspend(suspended: boolean): void;
  /** The helpers that are called and not mocked, and whose results differ from run to run. */
  nondeterministicHelpers(): string[];
}
