/** One test for each private part of vitest that src/vitest/internals.ts uses. A failure names the part that moved. */
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { TestRunner, describe, expect, test, vi } from 'vitest';
import { version } from 'vitest/package.json' with { type: 'json' };
import * as internals from '../../src/vitest/internals.js';
import { project, root, shell, thrownBy } from '../support/scratch.js';
import { runVitest } from './support.js';

const { file } = TestRunner.getCurrentSuite();
const collectedAtTop = internals.isCollected(file!);

describe('a suite', () => {
  const suite = internals.suiteOf(TestRunner.getCurrentSuite());

  test('suiteOf', ({ task }) => expect(suite).toBe(task.suite));

  test('hasEnded', ({ task }) => expect(task.suite!.tasks.map(internals.hasEnded)).toEqual([true, false]));
});

test('isCollected', () => expect([collectedAtTop, internals.isCollected(file!)]).toEqual([false, true]));

test('throwSkip', ({ task }) => {
  expect(thrownBy(() => internals.throwSkip(task, 'why'))).toMatchObject({ code: 'VITEST_PENDING', note: 'why' });
});

const withFixtures = test
  .extend('ofFile', { scope: 'file' }, () => internals.isInScopedFixture())
  .extend('ofTest', () => internals.isInScopedFixture());

test('fixtureScopes', () => expect(new Set(internals.fixtureScopes())).toEqual(new Set(['file', 'test'])));

withFixtures('isInScopedFixture', ({ ofFile, ofTest }) => expect([ofFile, ofTest]).toEqual([true, false]));

test('runnerConfig', () => {
  vi.setConfig({ hookTimeout: 1234 });
  expect(internals.runnerConfig()).toMatchObject({ hookTimeout: 1234, coverage: { enabled: expect.any(Boolean) } });
  vi.resetConfig();
});

test('matcherColour', () => expect(stripVTControlCharacters(internals.matcherColour()!('x'))).toBe('x'));

test('coverageProviderOf', () => {
  const script = `import { createVitest } from 'vitest/node';
    import { coverageProviderOf } from ${JSON.stringify(join(root, 'dist/vitest/plugin/internals.js'))};
    const vitest = await createVitest('test', { watch: false, coverage: { enabled: true } });
    await vitest.enableCoverage();
    console.log(typeof coverageProviderOf(vitest)?.getUntestedFiles);
    await vitest.close();`;
  expect(shell([process.execPath, 'main.js'], { cwd: project({ 'main.js': script }) }).stdout).toMatch(/^function$/m);
});

test('runnerTimers', async () => {
  const spies = internals.runnerTimers().map((timers) => vi.spyOn(timers, 'setTimeout'));
  await vi.waitFor(async () => {}, { timeout: 4321 });
  const delays = spies.flatMap((spy) => spy.mock.calls.map(([, delay]) => delay));
  vi.restoreAllMocks();
  expect(delays).toContain(4321);
});

describe('the runner', () => {
  const seen = { deadlines: [] as number[], run: [] as string[], callsBefore: 0, callsAfter: 0 };
  const fn = vi.fn();

  test('is hooked', () => {
    internals.onDeadline(({ endTime }) => seen.deadlines.push(endTime));
    internals.aroundTestFunction(async (task, run) => void (seen.run.push(task.name), await run()));
    internals.aroundTestPreparation((prepare) => {
      fn();
      seen.callsBefore = fn.mock.calls.length;
      prepare();
      seen.callsAfter = fn.mock.calls.length;
    });
    vi.setConfig({ clearMocks: true });
    expect(seen.run).toEqual([]);
  });

  test('aroundTestFunction', () => expect(seen.run).toEqual(['aroundTestFunction']));

  test('aroundTestPreparation', () => expect([seen.callsBefore, seen.callsAfter]).toEqual([1, 0]));

  test('onDeadline', { timeout: 1e9 }, () => {
    const timeLeft = seen.deadlines.slice(-1).map((end) => Math.round((end - performance.now()) / 1e6));
    expect(timeLeft).toEqual(version.startsWith('4.') ? [] : [1000]);
  });
});

test('isTestTimeout', () => {
  const { outcomes } = runVitest({ a: "test('late', () => new Promise(() => {}), 1);" });
  expect(internals.isTestTimeout(new Error(outcomes.late.replace('failed: ', '')))).toBe(true);
});
