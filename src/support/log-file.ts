import { lstatSync, mkdtempSync, readdirSync, rmSync, rmdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { chownToSudoUser, sudoUser } from './ownership.js';

const PREFIX = 'ebpftest-log-';
const FILE = 'verifier.log';
/** Enough for the failures of a run to be read after it. */
const KEPT = { logs: 50, bytes: 256 * 2 ** 20 };

function remove(folder: string): void {
  try {
    rmSync(join(folder, FILE), { force: true });
    rmdirSync(folder);
  } catch {
    // Another worker was first, or the user has put a file beside the log.
  }
}

/** Removes this user's oldest logs, until one more of `size` bytes is within what we keep. */
function makeRoom(size: number): void {
  const owners = [process.geteuid?.(), sudoUser()?.uid];
  const logs = readdirSync(tmpdir())
    .filter((name) => name.startsWith(PREFIX))
    .flatMap((name) => {
      const folder = join(tmpdir(), name);
      const found = lstatSync(folder, { throwIfNoEntry: false });
      if (!found?.isDirectory() || !owners.includes(found.uid)) return [];
      const bytes = lstatSync(join(folder, FILE), { throwIfNoEntry: false })?.size ?? 0;
      return [{ folder, bytes, time: found.mtimeMs }];
    })
    .sort((a, b) => b.time - a.time);
  let total = size;
  logs.forEach(({ folder, bytes }, newer) => {
    total += bytes;
    if (newer + 1 >= KEPT.logs || total > KEPT.bytes) remove(folder);
  });
}

/** Writes a verifier's log under the temporary folder, for the user alone. Gives its path, unless that fails. */
export function saveLog(log: string): string | undefined {
  let folder: string | undefined;
  try {
    makeRoom(log.length);
    folder = mkdtempSync(join(tmpdir(), PREFIX));
    const path = join(folder, FILE);
    writeFileSync(path, log);
    [path, folder].forEach(chownToSudoUser);
    return path;
  } catch {
    if (folder) remove(folder);
    return undefined;
  }
}
