/** Identifies the vitest process that started this worker. */
import { readFileSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const STATE_FIELD = 0;
const START_TIME_FIELD = 19;

/** The fields of /proc/PID/stat that follow the command's name. There are none without /proc, or for no such process. */
function statusOf(pid: number): string[] {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  } catch {
    return [];
  }
}

/** `startTicks`, counted from the boot, tells it from an earlier process with that id. It is NaN without /proc. */
export function mainProcess(): { pid: number; startTicks: number } {
  const pid = isMainThread ? process.ppid : process.pid;
  return { pid, startTicks: Number(statusOf(pid)[START_TIME_FIELD]) };
}

/** A process that has ended, and that its parent has not waited for, does not count. */
export function isRunning(pid: number): boolean {
  const state = statusOf(pid)[STATE_FIELD];
  if (state !== undefined) return state !== 'Z' && state !== 'X';
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
