import type { StubFeatures } from '../rewrite/stubs/features.js';
import type { StubVariant } from '../rewrite/stubs/variant.js';

/** The scratchpad, from the test's side. */
export interface MockMemory {
  readonly logSize: number;
  /** Whose answers stand in it. */
  owner: object | undefined;
  read(offset: number, into: Uint8Array, length: number): void;
  write(offset: number, from: Uint8Array): void;
}

/** What mocks need of the collection that they belong to. */
export interface MockEnvironment {
  readonly mockMemory: MockMemory;
  /** By their numbers in the log. Another array after each load. */
  variants(): readonly StubVariant[];
  /** Throws if the collection cannot be used now. */
  checkUsable(): void;
  /** Loads the programs again, with stubs that can do this, or if the verifier refuses those, with exact ones. */
  enable(features: ReadonlyMap<StubVariant, StubFeatures>, exact: () => ReadonlyMap<StubVariant, StubFeatures>): void;
  /** Keeps the thread on its CPU meanwhile, so that a rerun sees the same part of a per-CPU map. */
  onOneCpu<T>(action: () => T): T;
  /** Notes all that a run can change. The result puts it back, or throws if it cannot. */
  checkpoint(): () => void;
  /** Test code is running in the middle of a run, when the collection is in no state to be looked at. */
  suspend(suspended: boolean): void;
  /** The helpers that are called and not mocked, and whose results differ from run to run. */
  nondeterministicHelpers(): string[];
}
