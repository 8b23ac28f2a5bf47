/**
 * Without the plugin our code runs in workers only, and vitest writes its last files when they have ended. So one
 * worker starts a process that waits for vitest's end, and gives the files back then.
 */
import { spawn } from 'node:child_process';
import { mkdirSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { sudoUser } from '../../support/ownership.js';
import { orders } from '../plugin/worker.js';
import { currentFile } from '../whereabouts.js';

const SWEEPER = fileURLToPath(new URL('./sweeper.js', import.meta.url));
const START_TIME_FIELD = 19;

export function giveBackWithoutPlugin(): void {
  const file = sudoUser() && currentFile();
  if (!file || orders()) return;
  try {
    const pid = isMainThread ? process.ppid : process.pid;
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const ticks = Number(stat.slice(stat.lastIndexOf(')') + 2).split(' ')[START_TIME_FIELD]);
    const lock = join(tmpdir(), `ebpftest-sweeper-${pid}-${ticks}`);
    mkdirSync(lock);
    // The file's name is its path from the project's root.
    const steps = file.name.split('/').filter((step) => step !== '..');
    const root = file.name.startsWith('../')
      ? process.cwd()
      : resolve(dirname(file.filepath), ...steps.slice(1).map(() => '..'));
    const { SUDO_UID, SUDO_GID } = process.env;
    spawn(process.execPath, [SWEEPER, String(pid), String(ticks), root, lock], {
      detached: true,
      stdio: 'ignore',
      env: { SUDO_UID, SUDO_GID },
    })
      .on('error', () => {})
      .unref();
  } catch {
    // Another worker has the lock, or there is no /proc.
  }
}
