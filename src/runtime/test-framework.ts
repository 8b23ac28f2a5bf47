import type { Mock } from '../mock/mock.js';
import type { CollectionState } from './state/collection-state.js';
import type { CoverageSink } from './coverage/collector.js';

/** What the runtime needs from the test framework. */
export interface TestFramework<MockFunction> {
  /** The test's side of a mock. `state` is the one that it belongs to. */
  mockFunction(mock: Mock, state: CollectionState): MockFunction;
  /**
   * Called before a load, with its option `test`. Gives what will take care of the loaded instance, or else the reason
   * why the tests here are skipped and nothing is to be loaded.
   */
  trackLifetime(test: object | undefined): ((state: CollectionState) => void) | string;
  /** Where the counts of a load go, while coverage is on. */
  coverageSink?(): CoverageSink | undefined;
}
