/** Verifies and closes collections when their tests end. */
import { TestRunner } from 'vitest';
import type { RunnerTestCase, RunnerTestSuite } from 'vitest';
import type { Instance } from '../runtime/instance.js';
import { EbpftestError } from '../support/errors.js';
import { skipReasonOf } from './gate.js';
import { resetMocksOf } from './mock-function.js';
import { showPrintsOnFailure } from './printed-lines.js';
import { fileOfScopedFixture } from './scoped-fixture.js';
import { amidConcurrentTests, beforeHooksOf, hasEnded, testsIn, whereabouts } from './whereabouts.js';

const TEST_ENDED =
  ', because the test that loaded it has ended. To share a collection, load it in beforeAll, ' +
  "or in a fixture with { scope: 'file' } before its first await";
const SUITE_ENDED = ', because the suite that loaded it has ended';
const FIXTURE_ENDED =
  ", because the test file in which a fixture loaded it has ended. For a fixture that several files use, choose { scope: 'file' }";

/** A skipped test owes nothing, and one that failed for a call has said all that there is to say. */
function verifyAfter(test: RunnerTestCase, { director }: Instance): void {
  const excused = test.result?.state === 'skip' || (test.result?.state === 'fail' && director?.failed);
  try {
    director?.verify();
  } catch (error) {
    if (!excused) throw error;
  }
}

const owned = new WeakMap<RunnerTestCase, Set<Instance>>();

/** One hook for all of a test's loads, so that a test can load thousands and keep none. */
function keepForTest(test: RunnerTestCase, instance: Instance): void {
  let instances = owned.get(test);
  if (!instances) {
    const all = new Set<Instance>();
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
    owned.set(test, (instances = all));
  }
  instances.add(instance);
  showPrintsOnFailure(test.context, instance);
  // Closing early does not excuse an unmet expectation.
  instance.onClose(() => instance.director?.hasUnmet() || instances.delete(instance));
}

/** What each test owes to a collection that outlives it. */
function lend(instance: Instance, test: RunnerTestCase): void {
  showPrintsOnFailure(test.context, instance);
  if (!instance.director) return;
  test.context.onTestFinished(() => {
    try {
      verifyAfter(test, instance);
    } finally {
      resetMocksOf(instance);
    }
  });
}

function refuseConcurrentUse(): void {
  if (!amidConcurrentTests()) return;
  throw new EbpftestError(
    'Concurrent tests cannot share mocks, since each would verify and reset them. Load in each test, with load({ test: context }).',
  );
}

function keepForSuite(suite: RunnerTestSuite, instance: Instance, ended = SUITE_ENDED): void {
  if (instance.director) {
    if (testsIn(suite).every((test) => test.mode !== 'run' || hasEnded(test))) {
      throw new EbpftestError(
        'No test is left in this suite after which mocks could be verified. Load them in a test, or in beforeAll.',
      );
    }
    instance.guard = refuseConcurrentUse;
  }
  // vitest may run hooks in either order, and the user's own must find the collection open.
  let remaining = 2;
  const close = (): void => {
    if (--remaining > 0) return;
    instance.close(ended);
    instance.director?.verify();
  };
  // New lists, since vitest may be going through the old ones, and would run the present hook again.
  const hooks = TestRunner.getSuiteHooks(suite);
  hooks.afterAll = [close, ...hooks.afterAll, close];
  if (instance.director || instance.printer)
    hooks.beforeEach = [({ task }) => lend(instance, task as RunnerTestCase), ...hooks.beforeEach];
}

function keepForFixture(file: RunnerTestSuite, instance: Instance): void {
  keepForSuite(file, instance, FIXTURE_ENDED);
  const first = TestRunner.getCurrentTest<RunnerTestCase | undefined>();
  if (first) lend(instance, first);
}

/** See `Host.keeper`. */
export function keeper(context: object | undefined): ((instance: Instance) => void) | string {
  const file = context === undefined && fileOfScopedFixture();
  if (file) return (instance) => keepForFixture(file, instance);
  const where = whereabouts(context, "test.concurrent('name', (context) => { spec.load({ test: context }); ... })");
  if (where.in === 'nothing') return () => {};
  if (where.in === 'test') return (instance) => keepForTest(where.test, instance);
  if (where.in === 'hook') return (instance) => keepForSuite(where.suite, instance);
  const { collector } = where;
  return skipReasonOf(collector) ?? ((instance) => beforeHooksOf(collector, (suite) => keepForSuite(suite, instance)));
}
