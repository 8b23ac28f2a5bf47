/** Saves a log that is too long for a message in a temporary file, and removes old ones. */
import { lstatSync, mkdtempSync, readdirSync, rmSync, rmdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { chownToSudoUser, sudoUser } from './ownership.js';

const PREFIX = 'ebpftest-log-';
const FILES = ['verifier.log', 'trace.log'] as const;
/** Enough for the failures of a run to be read after it. */
const KEPT = { logs: 50, bytes: 256 * 2 ** 20 };

function remove(folder: string): void {
  try {
    for (const file of FILES) rmSync(join(folder, file), { force: true });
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
      const bytes = Math.max(
        ...FILES.map((file) => lstatSync(join(folder, file), { throwIfNoEntry: false })?.size ?? 0),
      );
      return [{ folder, bytes, time: found.mtimeMs }];
    })
    .sort((a, b) => b.time - a.time);
  let total = size;
  logs.forEach(({ folder, bytes }, newer) => {
    total += bytes;
    if (newer + 1 >= KEPT.logs || total > KEPT.bytes) remove(folder);
  });
}

/** Writes a verifier's log or a trace under the temporary folder, for the user alone. Gives its path, unless that fails. */
export function saveLog(log: string, file: (typeof FILES)[number] = 'verifier.log'): string | undefined {
  let folder: string | undefined;
  try {
    makeRoom(log.length);
    folder = mkdtempSync(join(tmpdir(), PREFIX));
    const path = join(folder, file);
    writeFileSync(path, log);
    [path, folder].forEach(chownToSudoUser);
    return path;
  } catch {
    if (folder) remove(folder);
    return undefined;
  }
}
