/** Skips the tests that need a kernel, where this process cannot load BPF. */
import { TestRunner } from 'vitest';
import type { RunnerTestSuite, SuiteCollector } from 'vitest';
import { capability } from '../kernel/capability.js';
import { EbpftestError } from '../support/errors.js';
import { lazy } from '../support/memo.js';
import { isSwitchedOn } from '../support/notices.js';
import { beforeHooksOf, currentScope, testsIn } from './current-scope.js';
import type { TestScope } from './current-scope.js';
import { suiteOf, throwSkip } from './internals.js';
import { sayOncePerRun } from './once-per-run.js';
import { isNodeTestContext } from './outside.js';

const knownCapability = lazy(capability);
const skipped = new WeakMap<object, string>();

/** Ends the suite's running hook, so that vitest skips the suite. */
function endHook(suite: RunnerTestSuite, reason: string): void {
  const [test] = testsIn(suite);
  if (test) throwSkip(test, reason);
}

/** Ends a `beforeAll` hook so that vitest skips the suite, with the reason on each test and none of its later hooks. */
function skipSuite(suite: RunnerTestSuite, reason: string): void {
  const waiting = testsIn(suite).filter((test) => test.mode === 'run' && !test.result);
  for (const test of waiting) Object.assign(test, { result: { state: 'skip', note: reason } });
  TestRunner.getSuiteHooks(suite).afterAll.length = 0;
  endHook(suite, reason);
}

/** Why the tests that are being collected here will be skipped, if they will. */
export function skipReasonOf(collector: SuiteCollector): string | undefined {
  const reasonFor = (suite: RunnerTestSuite | undefined): string | undefined =>
    suite && (skipped.get(suite) ?? reasonFor(suite.suite));
  return reasonFor(suiteOf(collector)) ?? reasonFor(collector.file);
}

/** Why this process cannot load BPF, if it cannot and may skip for that. */
function reasonToSkip(): string | undefined {
  const found = knownCapability();
  if (found.capable) return undefined;
  if (isSwitchedOn('EBPFTEST_REQUIRE'))
    throw new EbpftestError('ERR_INCAPABLE', `EBPFTEST_REQUIRE is set, so this cannot be skipped: ${found.reason}`);
  return found.reason;
}

function skipInVitest(where: TestScope, reason: string): void {
  if (where.in === 'test') where.test.context.skip(reason);
  else if (where.in === 'hook') (where.unsure ? endHook : skipSuite)(where.suite, reason);
  else if (where.in === 'collection') {
    skipped.set(suiteOf(where.collector), reason);
    beforeHooksOf(where.collector, (suite) => {
      TestRunner.getSuiteHooks(suite).beforeAll = [() => skipSuite(suite, reason)];
    });
  }
}

/**
 * Skips the current test, or every test of the current `describe` or file, when this process cannot load BPF. The run
 * prints the reason once. With `EBPFTEST_REQUIRE=1` it fails instead. Under `test.concurrent`, pass the test's context.
 */
export function skipIfIncapable(): void;
/**
 * The same for the test of this context, which is vitest's or node:test's. It gives whether it skipped, since node:test
 * goes on with a skipped test's function.
 *
 * @example
 * if (skipIfIncapable(t)) return;
 */
export function skipIfIncapable(testContext: object | undefined): boolean;
export function skipIfIncapable(testContext?: object): boolean {
  const underNodeTest = isNodeTestContext(testContext);
  const where: TestScope = underNodeTest
    ? { in: 'nothing' }
    : currentScope(testContext, "test.concurrent('name', (context) => { skipIfIncapable(context); ... })");
  const reason = reasonToSkip();
  if (reason === undefined) return false;
  if (where.in === 'nothing' && !underNodeTest)
    throw new EbpftestError('ERR_INCAPABLE', `There is no test to skip outside vitest, and ${reason}`);
  sayOncePerRun(`tests that need the kernel are skipped: ${reason}`);
  if (underNodeTest) testContext.skip(reason);
  else skipInVitest(where, reason);
  return true;
}
