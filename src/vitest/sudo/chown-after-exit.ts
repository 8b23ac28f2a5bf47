/** A program: waits until a vitest under sudo has ended, and hands the files that it created to the user. */
import { rmdirSync } from 'node:fs';
import { uptime } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { chownCreatedToSudoUser } from '../../support/ownership.js';
import { isRunning } from '../main-process.js';

const MS_A_TICK = 10;

const [pid, startTicks, lock, ...places] = process.argv.slice(2) as [string, string, string, ...string[]];
// Worked out here, since a test may have faked the worker's clock. Both clocks round down, and nothing from before
// the run may pass for its work.
const since = Date.now() - uptime() * 1000 + (Number(startTicks) + 1) * MS_A_TICK;

try {
  // The next run cannot even read its configuration without vite's folders, so those do not wait.
  chownCreatedToSudoUser(places, since);
  while (isRunning(Number(pid))) await setTimeout(20);
  chownCreatedToSudoUser(places, since);
} finally {
  rmdirSync(lock);
}
