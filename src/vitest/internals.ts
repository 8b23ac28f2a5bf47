/**
 * All that ebpftest's workers use of vitest's private parts, for vitest 4.1 and 5. test/vitest/internals.test.ts has a test
 * named after each function here, which fails when that part moves.
 */
import { TestRunner, expect, test } from 'vitest';
import type { RunnerTask, RunnerTestCase, RunnerTestFile, RunnerTestSuite, SuiteCollector } from 'vitest';

/** The suite that is being collected. The collector for the top of a file has none of its own. */
export function suiteOf(collector: SuiteCollector): RunnerTestSuite {
  return (collector as { suite?: RunnerTestSuite }).suite ?? collector.file!;
}

/** A task has no duration until its last hook is done. */
export const hasEnded = (task: RunnerTask): boolean => task.result?.duration !== undefined;

/** A file gets its hooks when its tests have been collected. */
export const isCollected = (file: RunnerTestFile): boolean => TestRunner.getSuiteHooks(file) !== undefined;

/** Throws the error for which vitest skips the suite whose hook is running. Only a test's context can make one. */
export function throwSkip(anyTest: RunnerTestCase, reason: string): void {
  const { result } = anyTest;
  anyTest.result = undefined;
  try {
    anyTest.context.skip(reason);
  } finally {
    anyTest.result = result;
  }
}

/** As much as is needed of the list of what `test.extend()` was given in this worker. */
interface FixtureChain {
  getFixtures(): { constructor: { _definitions: { _registrations: Map<string, { scope: string }> }[] } };
}

/** The scope of each fixture that this worker has defined, or `undefined` where the list cannot be read. */
export function fixtureScopes(): string[] | undefined {
  try {
    const key = Object.getOwnPropertySymbols(test).find(({ description }) => description === 'kChainableContext');
    const { _definitions: all } = (Reflect.get(test, key!) as FixtureChain).getFixtures().constructor;
    if (all.length === 0) return undefined;
    return all.flatMap((one) => [...one._registrations.values()].map(({ scope }) => scope));
  } catch {
    return undefined;
  }
}

/** Whether the caller is a fixture with the scope of a file or a worker, before its first await. */
export function isInScopedFixture(): boolean {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const trace = { stack: false };
  try {
    Error.stackTraceLimit = 30;
    Error.prepareStackTrace = (_, frames) =>
      frames.some((frame) => frame.getFunctionName() === 'resolveScopeFixtureValue');
    Error.captureStackTrace(trace);
    return trace.stack === true;
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}

interface RunnerConfig {
  /** vitest 4 compares it with the time that a hook took, and so calls its `valueOf` then. */
  hookTimeout: number | { valueOf(): number };
  readonly coverage: { readonly enabled: boolean };
}

/** The settings by which this worker's runner goes. Missing outside vitest. */
export function runnerConfig(): RunnerConfig | undefined {
  return (globalThis as { __vitest_worker__?: { config: RunnerConfig } }).__vitest_worker__?.config;
}

/** Paints a text as vitest paints an expected value, which is not at all where its reports have no colour. */
export function matcherColour(): ((text: string) => string) | undefined {
  const matcher = expect.anything() as { getMatcherContext?(): { utils: { EXPECTED_COLOR(text: string): string } } };
  return matcher.getMatcherContext?.().utils.EXPECTED_COLOR;
}

export interface Timers {
  setTimeout(callback: (...args: unknown[]) => void, delay?: unknown, ...args: unknown[]): NodeJS.Timeout;
  clearTimeout(timer: NodeJS.Timeout | undefined): void;
}

/** The tables from which vitest takes the timers of its timeouts, so that a test's fake timers do not stop them. */
export function runnerTimers(): Timers[] {
  return Object.getOwnPropertySymbols(globalThis)
    .filter(({ description }) => description === 'vitest:SAFE_TIMERS')
    .map((key) => Reflect.get(globalThis, key) as Timers);
}

/** Calls `listener` as vitest 5 starts to time a test or hook. It fails one that ends after its `endTime`. */
export function onDeadline(listener: (deadline: { endTime: number }) => void): void {
  const seen = new WeakSet<object>();
  let current: { endTime: number } | undefined;
  Object.defineProperty(TestRunner.prototype, '_deadline', {
    configurable: true,
    get: () => current,
    set(deadline: typeof current) {
      current = deadline;
      if (!deadline || seen.has(deadline)) return;
      seen.add(deadline);
      listener(deadline);
    },
  });
}

/** Has the runner call `wrapper` for each test's function. `run` calls that function under its timeout. */
export function aroundTestFunction(wrapper: (task: RunnerTestCase, run: () => unknown) => Promise<unknown>): void {
  Object.assign(TestRunner.prototype, { runTask: (task: RunnerTestCase) => wrapper(task, TestRunner.getTestFn(task)) });
}

/** Whether vitest threw this for a test that took too long. Only its message tells. */
export const isTestTimeout = (error: unknown): boolean =>
  /^Test timed out in \d+ms/.test(String((error as Partial<Error> | undefined)?.message));

/** Has the runner call `wrapper` before each test. In `prepare` it applies the options `clearMocks` and `mockReset`. */
export function aroundTestPreparation(wrapper: (prepare: () => unknown) => unknown): void {
  const runner = TestRunner.prototype as unknown as { onBeforeTryTask(...args: unknown[]): unknown };
  const { onBeforeTryTask } = runner;
  runner.onBeforeTryTask = function (...args) {
    return wrapper(() => onBeforeTryTask.apply(this, args));
  };
}
