/** Leaves nothing that root owns after `sudo npx vitest`, or the next run without sudo could not write. */
import { realpathSync } from 'node:fs';
import type { TestProject, Vitest } from 'vitest/node';
import { chownCreatedToSudoUser, sudoUser } from '../../support/ownership.js';
import { placesOf } from './places.js';

const places = new Set<string>();
const chownAll = (): void => chownCreatedToSudoUser(places, performance.timeOrigin);
const served = new WeakSet<object>();

export function chownAfterRuns({ config }: Vitest, project: TestProject): void {
  if (!sudoUser()) return;
  if (places.size === 0) process.on('exit', chownAll);
  const roots = [config.root, project.config.root].map((root) => realpathSync(root));
  for (const place of [...roots.flatMap(placesOf), config.coverage.reportsDirectory]) places.add(place);
  if (!config.watch || served.has(config)) return;
  served.add(config);
  // Closing its terminal kills a watching vitest with no exit event. This hook comes after each run's reports.
  config.reporters.push({ onWatcherStart: chownAll });
}
