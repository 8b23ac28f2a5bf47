/** The time that ebpftest spends on its own work is not the test's. */
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import '../../src/index.js';
import { root } from '../support/scratch.js';
import { runVitest } from './support.js';

/** Sleeping, and not work, so that a busy machine changes little. Every timeout is 500 ms. */
const TESTS = `import { ownTime } from ${JSON.stringify(join(root, 'dist/support/own-time.js'))};
  const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  const ours = (ms = 550) => ownTime('compiling a.c', () => block(ms));
  test('synchronous', () => ours());
  test('with a timeout of its own', () => ours(), 499);
  test('awaits afterwards', async () => { ours(); await pause(); await pause(); });
  test('fails afterwards', async () => { ours(); await pause(); throw new Error('its own fault'); });
  test('slow itself', () => { ours(10); block(550); });
  test('hangs', () => { ours(); return new Promise(() => {}); });
  describe('concurrent', () => {
    test.concurrent('a sibling that waits', async () => { for (let i = 0; i < 5; i++) await pause(); });
    test.concurrent('a sibling that compiles', async () => { await pause(); ours(); });
  });
  let cleaned = false;
  describe('hooks', () => {
    beforeAll(async () => { ours(3500); await pause(); return () => { cleaned = true; }; });
    test('after a slow hook', () => {});
  });
  test('the hook has cleaned up', () => expect(cleaned).toBe(true));
  describe('a hook that hangs', () => { beforeAll(() => new Promise(() => {})); test('never', () => {}); });`;

describe('with timeouts shorter than our work', () => {
  let run: ReturnType<typeof runVitest>;
  beforeAll(() => void (run = runVitest({ a: TESTS }, { config: 'testTimeout: 500, hookTimeout: 500' })));

  test.each([
    ['synchronous', /^passed/],
    ['with a timeout of its own', /^passed/],
    ['awaits afterwards', /^passed/],
    ['fails afterwards', /^failed: its own fault/],
    ['slow itself', /^failed: Test timed out in 500ms/],
    ['hangs', /^failed: Test timed out in 500ms/],
    ['a sibling that waits', /^passed/],
    ['a sibling that compiles', /^passed/],
    ['after a slow hook', /^passed/],
    ['the hook has cleaned up', /^passed/],
    ['a hook that hangs', /^failed: Hook timed out in 500ms/],
  ])('%s: %s', (name, outcome) => expect(run.outcomes[name]).toMatch(outcome));

  test("no frame of ours is in a failing test's stack", () => expect(new Error().stack).not.toContain('/src/'));

  test('long work says what it is', () => expect(run.stderr).toMatch(/^ebpftest: compiling a\.c \(\d+ s so far\)$/m));
});
