/** Verifies and closes collections when their tests end. */
import { TestRunner } from 'vitest';
import type { RunnerTestCase, RunnerTestSuite } from 'vitest';
import type { TrackedCollection } from '../runtime/test-framework.js';
import { EbpftestError } from '../support/errors.js';
import { skipReasonOf } from './skip.js';
import { exemptFromAutomaticReset, resetMocksOf } from './mock-function.js';
import { reportOnFailure } from './failure-report.js';
import { fileOfScopedFixture } from './scoped-fixture.js';
import { amidConcurrentTests, beforeHooksOf, currentScope, testsIn } from './current-scope.js';
import { hasEnded } from './internals.js';
import { isNodeTestContext, keepForNodeTest, keepForScript } from './outside.js';

const TEST_ENDED =
  ', because the test that loaded it has ended. To share a collection, load it in beforeAll, ' +
  "or in a fixture with { scope: 'file' } before its first await";
const SUITE_ENDED = ', because the suite that loaded it has ended';
const FIXTURE_ENDED =
  ", because the test file in which a fixture loaded it has ended. For a fixture that several files use, choose { scope: 'file' }";

/** Unmet expectations are not reported for a skipped test, or after an unexpected call has failed it. */
function verifyAfter(test: RunnerTestCase, { controller }: TrackedCollection): void {
  const excused = test.result?.state === 'skip' || (test.result?.state === 'fail' && controller?.failed);
  try {
    controller?.verify();
  } catch (error) {
    if (!excused) throw error;
  }
}

const owned = new WeakMap<RunnerTestCase, Set<TrackedCollection>>();

/** One hook for all of a test's loads, so that a test can load thousands and keep none. */
function keepForTest(test: RunnerTestCase, collection: TrackedCollection): void {
  let collections = owned.get(test);
  if (!collections) {
    const all = new Set<TrackedCollection>();
    test.context.onTestFinished(() => {
      owned.delete(test);
      const errors: unknown[] = [];
      for (const one of all) {
        try {
          verifyAfter(test, one);
        } catch (error) {
          errors.push(error);
        }
        one.close(TEST_ENDED);
      }
      if (errors.length > 0) throw errors.length === 1 ? errors[0] : new AggregateError(errors);
    });
    owned.set(test, (collections = all));
  }
  collections.add(collection);
  exemptFromAutomaticReset(collection);
  reportOnFailure(test.context, collection, false);
  // Closing early does not excuse an unmet expectation.
  collection.onClose(() => collection.controller?.hasUnmet() || collections.delete(collection));
}

/** Verifies and resets, after this test, the mocks of a collection that outlives it. */
function shareWithTest(collection: TrackedCollection, test: RunnerTestCase): void {
  reportOnFailure(test.context, collection, true);
  if (!collection.controller) return;
  test.context.onTestFinished(() => {
    try {
      verifyAfter(test, collection);
    } finally {
      resetMocksOf(collection);
    }
  });
}

function refuseConcurrentUse(): void {
  if (!amidConcurrentTests()) return;
  throw new EbpftestError(
    'ERR_STATE',
    'Concurrent tests cannot share mocks, since each would verify and reset them. Load in each test, with load({ test: context }).',
  );
}

function keepForSuite(suite: RunnerTestSuite, collection: TrackedCollection, ended = SUITE_ENDED): void {
  if (collection.controller) {
    if (testsIn(suite).every((test) => test.mode !== 'run' || hasEnded(test))) {
      throw new EbpftestError(
        'ERR_STATE',
        'No test is left in this suite after which mocks could be verified. Load them in a test, or in beforeAll.',
      );
    }
    collection.guardMocks(refuseConcurrentUse);
  }
  // vitest may run hooks in either order, and the user's own must find the collection open.
  let remaining = 2;
  const close = (): void => {
    if (--remaining > 0) return;
    collection.close(ended);
    collection.controller?.verify();
  };
  // New lists, since vitest may be going through the old ones, and would run the present hook again.
  const hooks = TestRunner.getSuiteHooks(suite);
  hooks.afterAll = [close, ...hooks.afterAll, close];
  hooks.beforeEach = [({ task }) => shareWithTest(collection, task as RunnerTestCase), ...hooks.beforeEach];
}

function keepForFixture(file: RunnerTestSuite, collection: TrackedCollection): void {
  keepForSuite(file, collection, FIXTURE_ENDED);
  const first = TestRunner.getCurrentTest<RunnerTestCase | undefined>();
  if (first) shareWithTest(collection, first);
}

/** See `TestFramework.trackLifetime`. */
export function trackLifetime(context: object | undefined): ((collection: TrackedCollection) => void) | string {
  if (isNodeTestContext(context)) return (collection) => keepForNodeTest(context, collection);
  const file = context === undefined && fileOfScopedFixture();
  if (file) return (collection) => keepForFixture(file, collection);
  const where = currentScope(context, "test.concurrent('name', (context) => { spec.load({ test: context }); ... })");
  if (where.in === 'nothing') return keepForScript;
  if (where.in === 'test') return (collection) => keepForTest(where.test, collection);
  if (where.in === 'hook') return (collection) => keepForSuite(where.suite, collection);
  const { collector } = where;
  return (
    skipReasonOf(collector) ?? ((collection) => beforeHooksOf(collector, (suite) => keepForSuite(suite, collection)))
  );
}
