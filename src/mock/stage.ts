import type { Abilities } from '../rewrite/abilities.js';
import type { Variant } from '../rewrite/variant.js';

/** The scratchpad, from the test's side. */
export interface Pad {
  readonly logSize: number;
  /** Whose answers stand in it. */
  user: object | undefined;
  read(offset: number, into: Uint8Array, length: number): void;
  write(offset: number, from: Uint8Array): void;
}

/** What mocks need of the collection that they belong to. */
export interface Stage {
  readonly pad: Pad;
  /** By their numbers in the log. Another array after each load. */
  variants(): readonly Variant[];
  /** Throws if the collection cannot be used now. */
  checkUsable(): void;
  /** Loads the programs again, with stubs that can do this, or if the verifier refuses those, with exact ones. */
  enable(abilities: ReadonlyMap<Variant, Abilities>, exact: () => ReadonlyMap<Variant, Abilities>): void;
  /** Keeps the thread on its CPU meanwhile, so that a rerun sees the same part of a per-CPU map. */
  onOneCpu<T>(action: () => T): T;
  /** Notes all that a run can change. The result puts it back, or throws if it cannot. */
  checkpoint(): () => void;
  /** Test code is running in the middle of a run, when the collection is in no state to be looked at. */
  suspend(suspended: boolean): void;
  /** The helpers that are called and not mocked, and whose results differ from run to run. */
  unsteadyHelpers(): string[];
}
