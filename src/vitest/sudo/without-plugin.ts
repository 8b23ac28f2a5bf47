/**
 * Without the plugin our code runs in workers only, and vitest writes its last files when they have ended. So for each
 * root, one worker starts a process that waits for vitest's end, and gives the files back then.
 */
import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import type { RunnerTestFile } from 'vitest';
import { hashOf } from '../../support/cache.js';
import { sudoUser } from '../../support/ownership.js';
import { workerConfig } from '../plugin/worker.js';
import { currentFile } from '../current-scope.js';

const SWEEPER = fileURLToPath(new URL('./sweeper.js', import.meta.url));
const START_TIME_FIELD = 19;

/** The project's root, or that of the workspace round it, where vitest writes its reports. */
function rootOf({ name, filepath }: RunnerTestFile): string {
  const cwd = process.cwd();
  if (name.startsWith('../')) return cwd;
  // The file's name is its path from the project's root.
  const root = resolve(
    dirname(filepath),
    ...name
      .split('/')
      .slice(1)
      .map(() => '..'),
  );
  return root.startsWith(`${cwd}/`) && existsSync(join(cwd, 'package.json')) ? cwd : root;
}

export function chownWithoutPlugin(): void {
  const file = sudoUser() && currentFile();
  if (!file || workerConfig()) return;
  try {
    const pid = isMainThread ? process.ppid : process.pid;
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const ticks = Number(stat.slice(stat.lastIndexOf(')') + 2).split(' ')[START_TIME_FIELD]);
    const root = rootOf(file);
    const lock = join(tmpdir(), `ebpftest-sweeper-${pid}-${ticks}-${hashOf(root).slice(0, 16)}`);
    mkdirSync(lock);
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
