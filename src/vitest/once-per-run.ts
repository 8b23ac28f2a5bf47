/** Prints a line once for a whole run of vitest, however many workers have it to say. */
import { existsSync, readdirSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { cacheFolder } from '../support/cache-folder.js';
import { hashOf } from '../support/cache.js';
import { currentFile } from './current-scope.js';
import { isRunning, mainProcess } from './main-process.js';
import { runNumber } from './plugin/worker.js';

const said = new Set<string>();

/** Workers share no memory, so the first one leaves a file. Where it cannot, each counts as the first. */
function isFirstWorker(key: string): boolean {
  try {
    const folder = cacheFolder('notices');
    if (!folder) return true;
    const { pid, startTicks } = mainProcess();
    const mark = join(folder, `${pid}-${hashOf(String(startTicks), key).slice(0, 16)}`);
    if (existsSync(mark)) return false;
    for (const name of readdirSync(folder)) if (!isRunning(parseInt(name))) rmSync(join(folder, name), { force: true });
    writeFileSync(mark, '', { flag: 'wx' });
    return true;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'EEXIST';
  }
}

/** It goes straight to standard error, since a reporter may hide what a test logs. */
export function sayOncePerRun(text: string): void {
  const inVitest = currentFile() !== undefined;
  // Only the plugin tells the reruns of watch mode apart.
  const key = `${inVitest ? runNumber() : undefined} ${text}`;
  if (said.has(key)) return;
  said.add(key);
  if (!inVitest || isFirstWorker(key)) writeSync(2, `ebpftest: ${text}\n`);
}
