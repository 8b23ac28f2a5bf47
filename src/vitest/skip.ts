import { TestRunner } from 'vitest';
import type { RunnerTestSuite, SuiteCollector } from 'vitest';
import { capability } from '../kernel/capability.js';
import { EbpftestError } from '../support/errors.js';
import { lazy } from '../support/memo.js';
import { beforeHooksOf, suiteOf, testsIn, currentScope } from './current-scope.js';

const ability = lazy(capability);
const skipped = new WeakMap<object, string>();

/** Throws vitest's own error, for which it skips the suite whose hook this is. Only a test's context can make one. */
function endHook(suite: RunnerTestSuite, reason: string): void {
  const [test] = testsIn(suite);
  if (!test) return;
  const { result } = test;
  test.result = undefined;
  try {
    test.context.skip(reason);
  } finally {
    test.result = result;
  }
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

/**
 * Skips the current test, or every test of the current `describe` or file, when this process cannot load BPF. With
 * `EBPFTEST_REQUIRE=1` it fails instead. Under `test.concurrent`, pass the test's context.
 */
export function skipIfIncapable(testContext?: object): void {
  const where = currentScope(testContext, "test.concurrent('name', (context) => { skipIfIncapable(context); ... })");
  const found = ability();
  if (found.capable) return;
  const { reason } = found;
  if (!/^(0|false|)$/.test(process.env.EBPFTEST_REQUIRE ?? '')) {
    throw new EbpftestError('ERR_INCAPABLE', `EBPFTEST_REQUIRE is set, so this cannot be skipped: ${reason}`);
  }
  if (where.in === 'nothing')
    throw new EbpftestError('ERR_INCAPABLE', `There is no test to skip outside vitest, and ${reason}`);
  if (where.in === 'test') return where.test.context.skip(reason);
  if (where.in === 'hook') return (where.unsure ? endHook : skipSuite)(where.suite, reason);

  skipped.set(suiteOf(where.collector), reason);
  beforeHooksOf(where.collector, (suite) => {
    TestRunner.getSuiteHooks(suite).beforeAll = [() => skipSuite(suite, reason)];
  });
}
