/** Adds the lines of bpf_printk to the error of a failing test. */
import type { TestContext } from 'vitest';
import type { CollectionState } from '../runtime/state/collection-state.js';

/** If the test fails, its first error ends with what the collection printed, so that every reporter shows it. */
export function showPrintsOnFailure({ onTestFailed }: TestContext, { printer, plan }: CollectionState): void {
  if (!printer) return;
  const file = plan.source.name;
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
