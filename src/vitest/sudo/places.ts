/** The folders in which a run of vitest creates files. */
import { existsSync, lstatSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { homeFolder } from '../../support/home.js';
import { sudoUser } from '../../support/ownership.js';

const WORKSPACE_FOLDERS = ['node_modules/.vite', 'node_modules/.vite-temp', 'node_modules/.vitest'];

/** vitest 5 keeps a token in ~/.local/share/vitest, and creates whichever of those folders are missing. */
function dataFolder(): string[] {
  const home = homeFolder();
  const data = process.env.XDG_DATA_HOME || (home && join(home, '.local/share'));
  if (!data || !existsSync(join(data, 'vitest'))) return [];
  for (let folder = realpathSync(join(data, 'vitest')); folder !== dirname(folder); folder = dirname(folder)) {
    if (lstatSync(dirname(folder)).uid === sudoUser()?.uid) return [folder];
  }
  return [];
}

/** The project at the real path `root`, vite's folders in a workspace that holds it, and vitest's in the user's home. */
export function placesOf(root: string): string[] {
  const places = [root, ...dataFolder()];
  for (let folder = dirname(root); folder !== dirname(folder); folder = dirname(folder))
    places.push(...WORKSPACE_FOLDERS.map((name) => join(folder, name)));
  return places;
}
