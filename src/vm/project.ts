/** The folder that a guest may change. */
import { existsSync, realpathSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { homeFolder } from '../support/home.js';
import { VmError } from './errors.js';

/** `folder` and those above it, nearest first. */
export function upwards(folder: string): string[] {
  return folder === dirname(folder) ? [folder] : [folder, ...upwards(dirname(folder))];
}

/**
 * The one folder that the guest can change: the nearest with a package.json, or else the working folder. A home
 * folder, the temporary folder and all above them hold much more than a project, so they count only when named.
 */
export function projectFolder(cwd: string, named?: string): string | undefined {
  if (named !== undefined) {
    const folder = existsSync(named) && statSync(named).isDirectory() ? realpathSync(named) : undefined;
    if (folder && folder !== '/') return folder;
    throw new VmError(`Cannot share ${named}: --project takes an existing folder other than /.`);
  }
  const general = [homeFolder() ?? '/', tmpdir(), '/']
    .filter(existsSync)
    .flatMap((path) => upwards(realpathSync(path)));
  const candidates = upwards(cwd).filter((folder) => !general.includes(folder));
  return candidates.find((folder) => existsSync(join(folder, 'package.json'))) ?? candidates[0];
}
