/** Verifies and closes collections when their tests end. */
import { TestRunner } from 'vitest';
import type { RunnerTestCase, RunnerTestSuite } from 'vitest';
import type { Instance } from '../runtime/instance.js';
import { EbpftestError } from '../support/errors.js';
import { skipReasonOf } from './gate.js';
import { resetMocksOf } from './mock-function.js';
import { amidConcurrentTests, beforeHooksOf, whereabouts } from './whereabouts.js';
import { showPrintsOnFailure } from './printed-lines.js';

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
        one.close(', because the test that loaded it has ended. To share a collection, load it in beforeAll');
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

function keepForSuite(suite: RunnerTestSuite, instance: Instance): void {
  const hooks = TestRunner.getSuiteHooks(suite);
  if (instance.director && suite.result?.hooks?.afterAll === 'run') {
    throw new EbpftestError(
      'Nothing runs after afterAll that could verify mocks. Load them in a test, or in beforeAll.',
    );
  }
  if (instance.director) {
    instance.guard = () => {
      if (!amidConcurrentTests()) return;
      throw new EbpftestError(
        'Concurrent tests cannot share mocks, since each would verify and reset them. Load in each test, with load({ test: context }).',
      );
    };
    hooks.beforeEach.unshift(({ task, onTestFinished }) => {
      onTestFinished(() => {
        try {
          verifyAfter(task as RunnerTestCase, instance);
        } finally {
          resetMocksOf(instance);
        }
      });
    });
  }
  if (instance.printer) hooks.beforeEach.unshift(({ task }) => showPrintsOnFailure(task.context, instance));
  // vitest may run hooks in either order, and the user's own must find the collection open.
  let remaining = 2;
  const close = (): void => {
    if (--remaining > 0) return;
    instance.close(', because the suite that loaded it has ended');
    instance.director?.verify();
  };
  hooks.afterAll.unshift(close);
  hooks.afterAll.push(close);
}

export function keeper(context: object | undefined): ((instance: Instance) => void) | string {
  const where = whereabouts(context, "test.concurrent('name', (context) => { spec.load({ test: context }); ... })");
  if (where.in === 'nothing') return () => {};
  if (where.in === 'test') return (instance) => keepForTest(where.test, instance);
  if (where.in === 'hook') return (instance) => keepForSuite(where.suite, instance);
  const { collector } = where;
  return skipReasonOf(collector) ?? ((instance) => beforeHooksOf(collector, (suite) => keepForSuite(suite, instance)));
}
