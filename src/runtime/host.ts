import type { Mock } from '../mock/mock.js';
import type { Instance } from './instance.js';
import type { Tally } from './meter.js';

/** What the runtime needs from the test framework. */
export interface Host<MockFunction> {
  /** The test's side of a mock. `instance` is the one that it belongs to. */
  mockFunction(mock: Mock, instance: Instance): MockFunction;
  /**
   * Called before a load, with its option `test`. Gives what will take care of the loaded instance, or else the reason
   * why the tests here are skipped and nothing is to be loaded.
   */
  keeper(test: object | undefined): ((instance: Instance) => void) | string;
  /** Where the counts of a load go, while coverage is on. */
  tally?(): Tally | undefined;
}
