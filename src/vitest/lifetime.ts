/** Verifies and closes collections when their tests end. */
import { TestRunner } from 'vitest';
import type { RunnerTestCase, RunnerTestSuite } from 'vitest';
import type { TrackedCollection } from '../runtime/test-framework.js';
import { EbpftestError } from '../support/errors.js';
import { skipReasonOf } from './skip.js';
import { resetMocksOf } from './mock-function.js';
import { showPrintsOnFailure } from './printed-lines.js';
import { fileOfScopedFixture } from './scoped-fixture.js';
import { amidConcurrentTests, beforeHooksOf, hasEnded, testsIn, currentScope } from './current-scope.js';

const TEST_ENDED =
  ', because the test that loaded it has ended. To share a collection, load it in beforeAll, ' +
  "or in a fixture with { scope: 'file' } before its first await";
const SUITE_ENDED = ', because the suite that loaded it has ended';
const FIXTURE_ENDED =
  ", because the test file in which a fixture loaded it has ended. For a fixture that several files use, choose { scope: 'file' }";

/** A skipped test owes nothing, and one that failed for a call has said all that there is to say. */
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
function keepForTest(test: RunnerTestCase, state: TrackedCollection): void {
  let states = owned.get(test);
  if (!states) {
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
    owned.set(test, (states = all));
  }
  states.add(state);
  showPrintsOnFailure(test.context, state);
  // Closing early does not excuse an unmet expectation.
  state.onClose(() => state.controller?.hasUnmet() || states.delete(state));
}

/** What each test owes to a collection that outlives it. */
function shareWithTest(state: TrackedCollection, test: RunnerTestCase): void {
  showPrintsOnFailure(test.context, state);
  if (!state.controller) return;
  test.context.onTestFinished(() => {
    try {
      verifyAfter(test, state);
    } finally {
      resetMocksOf(state);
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

function keepForSuite(suite: RunnerTestSuite, state: TrackedCollection, ended = SUITE_ENDED): void {
  if (state.controller) {
    if (testsIn(suite).every((test) => test.mode !== 'run' || hasEnded(test))) {
      throw new EbpftestError(
        'ERR_STATE',
        'No test is left in this suite after which mocks could be verified. Load them in a test, or in beforeAll.',
      );
    }
    state.guardMocks(refuseConcurrentUse);
  }
  // vitest may run hooks in either order, and the user's own must find the collection open.
  let remaining = 2;
  const close = (): void => {
    if (--remaining > 0) return;
    state.close(ended);
    state.controller?.verify();
  };
  // New lists, since vitest may be going through the old ones, and would run the present hook again.
  const hooks = TestRunner.getSuiteHooks(suite);
  hooks.afterAll = [close, ...hooks.afterAll, close];
  if (state.controller || state.printer)
    hooks.beforeEach = [({ task }) => shareWithTest(state, task as RunnerTestCase), ...hooks.beforeEach];
}

function keepForFixture(file: RunnerTestSuite, state: TrackedCollection): void {
  keepForSuite(file, state, FIXTURE_ENDED);
  const first = TestRunner.getCurrentTest<RunnerTestCase | undefined>();
  if (first) shareWithTest(state, first);
}

/** See `Host.keeper`. */
export function trackLifetime(context: object | undefined): ((state: TrackedCollection) => void) | string {
  const file = context === undefined && fileOfScopedFixture();
  if (file) return (state) => keepForFixture(file, state);
  const where = currentScope(context, "test.concurrent('name', (context) => { spec.load({ test: context }); ... })");
  if (where.in === 'nothing') return () => {};
  if (where.in === 'test') return (state) => keepForTest(where.test, state);
  if (where.in === 'hook') return (state) => keepForSuite(where.suite, state);
  const { collector } = where;
  return skipReasonOf(collector) ?? ((state) => beforeHooksOf(collector, (suite) => keepForSuite(suite, state)));
}
