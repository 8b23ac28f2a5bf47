/** Chooses a cache folder that no other user can write. */
import { lstatSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { homeFolder } from './home.js';

const STICKY = 0o1000;
const WRITABLE_BY_OTHERS = 0o022;

/** Whether only this user and root can change what `folder` holds, or put another folder in its place. */
function isPrivate(folder: string, uid: number): boolean {
  const own = lstatSync(folder);
  if (!own.isDirectory() || own.uid !== uid || own.mode & WRITABLE_BY_OTHERS) return false;
  for (let path = realpathSync(folder); path !== dirname(path); path = dirname(path)) {
    const parent = statSync(dirname(path));
    if (parent.uid !== uid && parent.uid !== 0) return false;
    if (parent.mode & WRITABLE_BY_OTHERS && !(parent.mode & STICKY)) return false;
  }
  return true;
}

/** Root must not leave folders in the home of the user who ran `sudo -E`. */
function nearestOwnerIsOurs(folder: string, uid: number): boolean {
  for (let path = folder; ; path = dirname(path)) {
    const found = statSync(path, { throwIfNoEntry: false });
    if (found) return found.uid === uid || found.uid === 0;
  }
}

function candidates(uid: number): string[] {
  const { EBPFTEST_CACHE, XDG_CACHE_HOME } = process.env;
  const home = homeFolder();
  const base = XDG_CACHE_HOME && isAbsolute(XDG_CACHE_HOME) ? XDG_CACHE_HOME : home && join(home, '.cache');
  const first = EBPFTEST_CACHE ? resolve(EBPFTEST_CACHE) : base && join(base, 'ebpftest');
  return [...(first ? [first] : []), join(tmpdir(), `ebpftest-${uid}`)];
}

/**
 * A folder named `name` in this user's cache, created if need be, or `undefined` when there is no safe place for one.
 *
 * What is cached gets loaded into a kernel, so a folder that another user can write is never used. The first choice
 * is `$EBPFTEST_CACHE`, or else `~/.cache/ebpftest`; the second is one under the temporary folder.
 */
export function cacheFolder(name: string): string | undefined {
  const uid = process.geteuid?.();
  if (uid === undefined) return undefined;
  for (const root of candidates(uid)) {
    try {
      const folder = join(root, name);
      if (!nearestOwnerIsOurs(folder, uid)) continue;
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      if (isPrivate(folder, uid)) return realpathSync(folder);
    } catch {
      // Read-only, full or missing: try the next.
    }
  }
  return undefined;
}
