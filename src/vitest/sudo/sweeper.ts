/** A program: waits until a vitest has ended, and gives back what it created. */
import { readFileSync, realpathSync, rmdirSync } from 'node:fs';
import { uptime } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { chownCreatedToSudoUser } from '../../support/ownership.js';
import { placesOf } from './places.js';

const MS_A_TICK = 10;

const [pid, startTicks, root, lock] = process.argv.slice(2) as [string, string, string, string];
// Worked out here, since a test may have faked the worker's clock. Both clocks round down, and nothing from before
// the run may pass for its work.
const since = Date.now() - uptime() * 1000 + (Number(startTicks) + 1) * MS_A_TICK;

function isRunning(): boolean {
  try {
    return !/\) [ZX] [^)]*$/.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}

try {
  const places = placesOf(realpathSync(root));
  // The next run cannot even read its configuration without vite's folders, so those do not wait.
  chownCreatedToSudoUser(places, since);
  while (isRunning()) await setTimeout(20);
  chownCreatedToSudoUser(places, since);
} finally {
  rmdirSync(lock);
}
