/** A program: waits until a vitest has ended, and gives back what it created. */
import { readFileSync, realpathSync, rmdirSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { giveBackCreated } from '../../support/ownership.js';
import { placesOf } from './places.js';

const [pid, since, root, lock] = process.argv.slice(2) as [string, string, string, string];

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
  giveBackCreated(places, Number(since));
  while (isRunning()) await setTimeout(20);
  giveBackCreated(places, Number(since));
} finally {
  rmdirSync(lock);
}
