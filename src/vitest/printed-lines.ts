/** Adds the lines of bpf_printk to the error of a failing test. */
import type { TestContext } from 'vitest';
import type { TrackedCollection } from '../runtime/test-framework.js';

/** If the test fails, its first error ends with what the collection printed, so that every reporter shows it. */
export function showPrintsOnFailure(
  { onTestFailed }: TestContext,
  { printer, fileName: file }: TrackedCollection,
): void {
  if (!printer) return;
  printer.forgetTranscript();
  onTestFailed(({ task }) => {
    const lines = printer.transcript();
    const errors = task.result?.errors ?? [];
    // After a retry, the earlier errors are those of other attempts.
    const error = task.result?.retryCount ? errors.at(-1) : errors[0];
    if (!error || lines.length === 0) return;
    const message = `${error.message}\n\nbpf_printk in ${file}:\n${lines.join('\n').replace(/^/gm, '  | ')}`;
    error.stack = error.stack?.replace(error.message, () => message);
    error.message = message;
  });
}
