// Runs the baselines without forking this process. A fork write-protects all of the parent's memory, so the JavaScript
// that is timed next would pay a fault for each page that it writes.
import { execFileSync, spawn } from 'node:child_process';
import { mkdtempSync, openSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';

const LOOP = 'while read -r words; do ./$words || echo; done <"$1" >"$2"';

/** Gives a function that runs a program of `folder` there, on plain words, and gives the line of JSON that it prints. */
export function launcherIn(folder) {
  const own = mkdtempSync(join(folder, 'launcher-'));
  const pipes = [join(own, 'in'), join(own, 'out')];
  execFileSync('mkfifo', pipes);
  spawn('sh', ['-c', LOOP, 'sh', ...pipes], { cwd: folder, stdio: ['ignore', 'ignore', 'inherit'] }).unref();
  const [requests, replies] = [openSync(pipes[0], 'w'), openSync(pipes[1], 'r')];
  const line = Buffer.alloc(4096);
  return (...words) => {
    writeSync(requests, `${words.join(' ')}\n`);
    const reply = line.toString('utf8', 0, readSync(replies, line)).trim();
    if (!reply) throw new Error(`The baseline failed: ${words.join(' ')}`);
    return JSON.parse(reply);
  };
}
