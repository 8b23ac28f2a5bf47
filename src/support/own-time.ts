/** Slow work of ebpftest's own, which does not count against a test's timeout and says what it is while it lasts. */
import { performance } from 'node:perf_hooks';
import { Worker } from 'node:worker_threads';
import { lazy } from './memo.js';

const ANNOUNCE_AFTER_MS = 3000;
const REPEAT_EVERY_MS = 30_000;

/** Taken now, since a test may fake the clock later. */
const now = performance.now.bind(performance);

/** Each message is the label of the work in progress, or null when there is none. */
const ANNOUNCER = `
  const { writeSync } = require('node:fs');
  let timer;
  require('node:worker_threads').parentPort.on('message', (label) => {
    clearTimeout(timer);
    if (label === null) return;
    const start = performance.now();
    const announce = () => {
      timer = setTimeout(announce, ${REPEAT_EVERY_MS});
      const seconds = Math.round((performance.now() - start) / 1000);
      try {
        writeSync(2, 'ebpftest: ' + label + ' (' + seconds + ' s so far)\\n');
      } catch {}
    };
    timer = setTimeout(announce, ${ANNOUNCE_AFTER_MS});
  });`;

/** The work blocks its own thread, so another one prints. Where no thread can be started, nothing is printed. */
const announcer = lazy((): Worker | undefined => {
  try {
    const worker = new Worker(ANNOUNCER, { eval: true, execArgv: [], env: {} });
    worker.on('error', () => {}).unref();
    return worker;
  } catch {
    return undefined;
  }
});

/** On the global object, since vitest may evaluate this module again while its timers still read the first total. */
const total = ((globalThis as Record<symbol, { ms: number } | undefined>)[Symbol.for('ebpftest own time')] ??= {
  ms: 0,
});

/** The labels of the calls of `ownTime` that are in progress, the innermost last. */
const labels: (string | null)[] = [];

/** The milliseconds that this thread has spent in finished calls of `ownTime`. */
export const ownTimeSoFar = (): number => total.ms;

/**
 * Runs synchronous `work`, and keeps its time off the running test's timeout. After three seconds it prints `label`,
 * such as "compiling router.bpf.c". Calls may nest. The first starts a thread, so leave cache hits outside.
 * With a label of null, nothing is printed and no thread is started.
 */
export function ownTime<T>(label: string | null, work: () => T): T {
  const start = now();
  labels.push(label);
  if (label !== null) announcer()?.postMessage(label);
  try {
    return work();
  } finally {
    labels.pop();
    if (label !== null) announcer()?.postMessage(labels.at(-1) ?? null);
    if (labels.length === 0) total.ms += now() - start;
  }
}
