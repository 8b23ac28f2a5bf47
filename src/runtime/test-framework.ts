/** What the runtime and the test framework need of each other. The runtime itself never imports vitest. */
import type { MockController } from '../mock/controller.js';
import type { Mock } from '../mock/mock.js';
import type { CoverageSink } from './coverage/collector.js';
import type { Printer } from './printk/capture.js';
import type { LastRun } from './trace/runs.js';

/** A collection, as the test framework sees it. */
export interface TrackedCollection {
  readonly fileName: string;
  /** Present where something is mocked. */
  readonly controller: MockController | undefined;
  /** Present with the option `printk`. */
  readonly printer: Printer | undefined;
  /** Why it cannot be used now, as the rest of a sentence that starts "Cannot use map hits". */
  readonly unusableReason: string | undefined;
  /** Has `guard` called before each use of the mocks. It throws if the present test may not use them. */
  guardMocks(guard: () => void): void;
  /** Has `check` called when the test itself closes the collection, which is closed whether that throws or not. */
  beforeUserClose(check: () => void): void;
  /** From now on, each run is left in `last`. */
  reportRunsTo(last: LastRun | undefined): void;
  onClose(cleanup: () => void): void;
  /** `because` continues the sentence "its collection is closed". */
  close(because?: string): void;
}

/** A test's file, and the names of its suites and then its own. */
export interface TestPlace {
  readonly file: string;
  readonly names: readonly string[];
}

export interface TestFramework<MockFunction> {
  /** The test's side of a mock. */
  mockFunction(mock: Mock, collection: TrackedCollection): MockFunction;
  /**
   * Called before a load, with its option `test`. Gives a function that sees to verifying and closing the collection,
   * or else the reason why the tests here are skipped and nothing is to be loaded.
   */
  trackLifetime(test: object | undefined): ((collection: TrackedCollection) => void) | string;
  /** The running test. `context` is the load's option `test`. */
  testPlace?(context: object | undefined): TestPlace | undefined;
  /** Where the counts of a load go, while coverage is on. */
  coverageSink?(): CoverageSink | undefined;
}
