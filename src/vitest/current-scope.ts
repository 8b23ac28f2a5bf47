/** Finds out which part of a vitest run is calling us. */
import { TestRunner } from 'vitest';
import type { RunnerTask, RunnerTestCase, RunnerTestFile, RunnerTestSuite, SuiteCollector, TestContext } from 'vitest';
import { EbpftestError } from '../support/errors.js';
import { hasEnded, isCollected, runnerConfig, suiteOf } from './internals.js';

export type TestScope =
  | { in: 'test'; test: RunnerTestCase }
  /** The body of a `describe`, or of the file. */
  | { in: 'collection'; collector: SuiteCollector }
  /** `beforeAll` or `afterAll`. Where concurrent suites are in their hooks, it is `unsure`, and `suite` is the file. */
  | { in: 'hook'; suite: RunnerTestSuite; unsure: boolean }
  | { in: 'nothing' };

export const testsIn = (task: RunnerTask): RunnerTestCase[] =>
  task.type === 'suite' ? task.tasks.flatMap(testsIn) : [task];

function isConcurrent(task: RunnerTask | undefined): boolean {
  return task !== undefined && (task.concurrent === true || isConcurrent(task.suite));
}

function currentCollector(): SuiteCollector | undefined {
  // Each call of a kernel in a VM comes here, and outside vitest an exception would take a good part of its time.
  if (!runnerConfig()) return undefined;
  try {
    return TestRunner.getCurrentSuite();
  } catch {
    // No file is being run yet.
    return undefined;
  }
}

/** The test file that is running. Missing outside vitest. */
export const currentFile = (): RunnerTestFile | undefined => currentCollector()?.file;

/** The innermost tasks that have started and not ended. */
export function running(task: RunnerTask): RunnerTask[] {
  if (task.mode !== 'run' || task.result?.startTime === undefined || hasEnded(task)) return [];
  const inner = task.type === 'suite' ? task.tasks.flatMap(running) : [];
  return inner.length > 0 ? inner : [task];
}

/** Whether tests are running side by side. vitest's own idea of the current test is then wrong. */
export function amidConcurrentTests(): boolean {
  const test = TestRunner.getCurrentTest();
  if (test) return isConcurrent(test);
  const file = currentFile();
  return file !== undefined && running(file).some((task) => task.type === 'test');
}

/** `usage` shows how to pass the context, for the error where it is needed. */
export function currentScope(context: unknown, usage: string): TestScope {
  if (context !== undefined) {
    const task = (context as Partial<TestContext> | null)?.task;
    if (task?.type !== 'test')
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `That is not a test's context. Pass the argument of the test's function: ${usage}.`,
      );
    if (hasEnded(task))
      throw new EbpftestError(
        'ERR_STATE',
        `That is the context of "${task.name}", which has ended. Pass the running test's: ${usage}.`,
      );
    return { in: 'test', test: task as RunnerTestCase };
  }
  if (amidConcurrentTests()) {
    throw new EbpftestError(
      'ERR_STATE',
      `Under test.concurrent, vitest cannot tell which test is calling. Pass its context: ${usage}.`,
    );
  }
  const test = TestRunner.getCurrentTest<RunnerTestCase | undefined>();
  if (test) return { in: 'test', test };
  const collector = currentCollector();
  if (!collector?.file) return { in: 'nothing' };
  if (!isCollected(collector.file)) return { in: 'collection', collector };
  const suites = running(collector.file) as RunnerTestSuite[];
  const unsure = suites.length !== 1;
  return { in: 'hook', suite: unsure ? collector.file : suites[0]!, unsure };
}

/** Runs `action` when the suite's hooks are complete and none has run, so that it can put its own at either end. */
export function beforeHooksOf(collector: SuiteCollector, action: (suite: RunnerTestSuite) => void): void {
  const suite = suiteOf(collector);
  collector.on('aroundAll', (runSuite) => {
    action(suite);
    return runSuite();
  });
}
