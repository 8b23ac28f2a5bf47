/** Tells a fixture with the scope of a file or a worker from the test that it is set up in. vitest has no call for that. */
import type { RunnerTestSuite } from 'vitest';
import { getOrCreate } from '../support/memo.js';
import { currentFile } from './current-scope.js';
import { fixtureScopes, isCollected, isInScopedFixture } from './internals.js';

const mayHaveOne = new WeakMap<RunnerTestSuite, boolean>();

/**
 * The running file, if the caller is such a fixture. Only the stack shows it, up to the fixture's first await. Reading
 * the stack takes a sixth of a load's time, so it is left alone where there is no such fixture.
 */
export function fileOfScopedFixture(): RunnerTestSuite | undefined {
  const file = currentFile();
  // Once a file has been collected, its fixtures are all known.
  if (!file || !isCollected(file)) return undefined;
  const possible = getOrCreate(mayHaveOne, file, () => fixtureScopes()?.some((scope) => scope !== 'test') ?? true);
  return possible && isInScopedFixture() ? file : undefined;
}
