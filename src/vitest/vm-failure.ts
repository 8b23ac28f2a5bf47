/**
 * Fails whatever meets a failed VM, also where the error is caught. Otherwise `expect(() => spec.load()).toThrow()`,
 * `test.fails` and a skip for a missing feature would all take a dead kernel for their answer.
 */
import { TestRunner } from 'vitest';
import type { RunnerTask, RunnerTestCase, RunnerTestFile } from 'vitest';
import { setKernelUser } from '../kernel/connection.js';
import { currentFile, running } from './current-scope.js';
import { isCollected } from './internals.js';

const watched = new WeakSet<RunnerTask>();

/** Whether the task's report, or one inside it, shows this failure. An error of ours may have words before it. */
function shows(task: RunnerTask, failure: Error): boolean {
  if (task.result?.errors?.some(({ message }) => String(message).includes(failure.message))) return true;
  return task.type === 'suite' && task.tasks.some((inner) => shows(inner, failure));
}

function failTest(test: RunnerTestCase, failure: Error): void {
  test.context.onTestFinished(() => {
    // A retry needs a hook of its own.
    watched.delete(test);
    test.fails = false;
    Object.assign(test.result!, { pending: false, state: 'fail' });
    if (!shows(test, failure)) throw failure;
  });
}

function failAfterHooks(file: RunnerTestFile, failure: Error): void {
  const hooks = TestRunner.getSuiteHooks(file);
  const check = (): void => {
    if (!shows(file, failure)) throw failure;
  };
  hooks.afterAll = [check, ...hooks.afterAll];
}

/** As if the error had not been caught. No hook would do, since a file whose tests are all skipped runs none. */
function failCollection(file: RunnerTestFile, { name, message, stack }: Error): void {
  file.result = { state: 'fail', errors: [{ name, message, stack }] };
}

function fail(failure: Error): void {
  const file = currentFile();
  if (!file) return;
  if (!isCollected(file)) return failCollection(file, failure);
  // Of concurrent tests, any may be the caller.
  for (const task of [file, ...running(file)]) {
    if (watched.has(task)) continue;
    watched.add(task);
    if (task === file) failAfterHooks(file, failure);
    try {
      if (task.type === 'test') failTest(task, failure);
    } catch {
      // The test is in its last hooks, where vitest takes no more. The file's hook remains.
    }
  }
}

/** A worker of the pool `forks` lives on after vitest is killed, for as long as a timer or a server keeps it. */
function whenAbandoned(stop: () => void): void {
  if (currentFile() && process.connected) process.once('disconnect', stop);
}

export function failTestsWithTheirVm(): void {
  setKernelUser({ current: currentFile, fail, whenAbandoned });
}
