/** Adds to the error of a failing test what its collections printed, and a few lines on its last run or its whole path. */
import type { TestContext } from 'vitest';
import { summarise } from '../packet/summary.js';
import type { TrackedCollection } from '../runtime/test-framework.js';
import { UNPAINTED } from '../runtime/trace/format.js';
import type { Paint } from '../runtime/trace/format.js';
import type { LastRun, Run } from '../runtime/trace/runs.js';
import { isBytes } from '../support/bytes.js';
import { matcherColour } from './internals.js';

type Task = TestContext['task'];

const COLOURS: Record<Parameters<Paint>[0], [on: number, off: number]> = {
  faint: [2, 22],
  yes: [32, 39],
  no: [33, 39],
  value: [36, 39],
  miss: [31, 39],
};

function paintAsVitest(): Paint {
  return matcherColour()?.('x').includes('\x1b')
    ? (tone, text) => `\x1b[${COLOURS[tone][0]}m${text}\x1b[${COLOURS[tone][1]}m`
    : UNPAINTED;
}

/** The text goes into the first error's message, so that every reporter shows it. */
function append(task: Task, text: string): void {
  const errors = task.result?.errors ?? [];
  // After a retry, the earlier errors are those of other attempts.
  const error = task.result?.retryCount ? errors.at(-1) : errors[0];
  if (!error) return;
  const message = `${error.message}\n\n${text}`;
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}

function describe({ title, input, result, trace }: Run): string {
  const packet = input?.data ?? result?.data;
  const isDefault = input?.data === undefined;
  const about =
    isBytes(packet) && packet.length > 0 ? [`  packet: ${isDefault ? 'the default' : summarise(packet)}`] : [];
  const path = trace ? `\n${trace.summary(paintAsVitest())}` : '  To see its path, run the test with EBPFTEST_TRACE=1.';
  return [`Last run: ${title}`, ...about, path].join('\n');
}

const lastRuns = new WeakMap<Task, LastRun>();

/** One for all of a test's collections, and for one attempt of it. */
function lastRunOf({ task, onTestFailed, onTestFinished }: TestContext): LastRun {
  const known = lastRuns.get(task);
  if (known) return known;
  const last: LastRun = { run: undefined };
  lastRuns.set(task, last);
  onTestFinished(() => void lastRuns.delete(task));
  onTestFailed(() => last.run && append(task, describe(last.run)));
  return last;
}

/** `isShared` says that other tests use the collection too. */
export function reportOnFailure(context: TestContext, collection: TrackedCollection, isShared: boolean): void {
  const { printer, fileName } = collection;
  // Nothing tells which of several concurrent tests a run belongs to.
  collection.reportRunsTo(isShared && context.task.concurrent ? undefined : lastRunOf(context));
  if (!printer) return;
  printer.forgetTranscript();
  context.onTestFailed(({ task }) => {
    const lines = printer.transcript();
    if (lines.length > 0) append(task, `bpf_printk in ${fileName}:\n${lines.join('\n').replace(/^/gm, '  | ')}`);
  });
}
