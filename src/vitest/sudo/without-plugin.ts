/**
 * Hands root's new files to the user after `sudo npx vitest`, in a project that does not use the plugin.
 *
 * Without the plugin our code runs in workers only, and vitest writes its last files when they have ended. So for each
 * root, one worker starts a process that waits for vitest's end, and gives the files back then.
 */
import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { RunnerTestFile } from 'vitest';
import { hashOf } from '../../support/cache.js';
import { sudoUser } from '../../support/ownership.js';
import { workerConfig } from '../plugin/worker.js';
import { currentFile } from '../current-scope.js';
import { mainProcess } from '../main-process.js';
import { placesOf } from './places.js';

const CHOWN_AFTER_EXIT = fileURLToPath(new URL('./chown-after-exit.js', import.meta.url));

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
    const { pid, startTicks } = mainProcess();
    if (Number.isNaN(startTicks)) return;
    const root = rootOf(file);
    const lock = join(tmpdir(), `ebpftest-chown-${pid}-${startTicks}-${hashOf(root).slice(0, 16)}`);
    const places = placesOf(realpathSync(root));
    mkdirSync(lock);
    const { SUDO_UID, SUDO_GID } = process.env;
    spawn(process.execPath, [CHOWN_AFTER_EXIT, String(pid), String(startTicks), lock, ...places], {
      detached: true,
      stdio: 'ignore',
      env: { SUDO_UID, SUDO_GID },
    })
      .on('error', () => {})
      .unref();
  } catch {
    // Another worker has the lock.
  }
}
