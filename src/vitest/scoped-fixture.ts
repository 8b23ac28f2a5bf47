/** Tells a fixture with the scope of a file or a worker from the test that it is set up in. vitest has no call for that. */
import { TestRunner, test } from 'vitest';
import type { RunnerTestSuite } from 'vitest';
import { getOrCreate } from '../support/memo.js';
import { currentFile } from './current-scope.js';

/** As much as is needed of vitest's private list of what `test.extend()` was given in this worker. */
interface Chain {
  getFixtures(): { constructor: { _definitions: { _registrations: Map<string, { scope: string }> }[] } };
}

/** Where that list cannot be read, the answer is yes. */
function mayBeDefined(): boolean {
  try {
    const key = Object.getOwnPropertySymbols(test).find(({ description }) => description === 'kChainableContext');
    const { _definitions: all } = (Reflect.get(test, key!) as Chain).getFixtures().constructor;
    return (
      all.length === 0 || all.some((one) => [...one._registrations.values()].some(({ scope }) => scope !== 'test'))
    );
  } catch {
    return true;
  }
}

const mayBeDefinedIn = new WeakMap<RunnerTestSuite, boolean>();

function isOnStack(caller: string): boolean {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const trace = { stack: false };
  try {
    Error.stackTraceLimit = 30;
    Error.prepareStackTrace = (_, frames) => frames.some((frame) => frame.getFunctionName() === caller);
    Error.captureStackTrace(trace);
    return trace.stack === true;
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}

/**
 * The running file, if the caller is such a fixture. Only the stack shows it, up to the fixture's first await. Reading
 * the stack takes a sixth of a load's time, so it is left alone where there is no such fixture.
 */
export function fileOfScopedFixture(): RunnerTestSuite | undefined {
  const file = currentFile();
  // A file gets its hooks when it has been collected, and then its fixtures are all known.
  if (!file || !TestRunner.getSuiteHooks(file)) return undefined;
  return getOrCreate(mayBeDefinedIn, file, mayBeDefined) && isOnStack('resolveScopeFixtureValue') ? file : undefined;
}
