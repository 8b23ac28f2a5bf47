/** Fails a test whose VM has failed, also if it caught the error, as `expect(() => spec.load()).toThrow()` would. */
import type { RunnerTestCase } from 'vitest';
import { guestFailure, isLocalKernel } from '../kernel/connection.js';

const watched = new WeakSet<object>();

export function failWithVm(test: RunnerTestCase): void {
  if (isLocalKernel() || watched.has(test)) return;
  watched.add(test);
  test.context.onTestFinished(() => {
    // A retry needs a hook of its own.
    watched.delete(test);
    const failure = guestFailure();
    if (failure && test.result?.state !== 'fail') throw failure;
  });
}
