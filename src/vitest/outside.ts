/** Lifetimes where vitest is not running: in a plain script, and under node:test. */
import type { TrackedCollection } from '../runtime/test-framework.js';
import { lazy } from '../support/memo.js';

/** As much as is needed of the argument that node:test gives a test's function. */
export interface NodeTestContext {
  after(hook: () => void): void;
  skip(reason: string): void;
}

export function isNodeTestContext(context: unknown): context is NodeTestContext {
  const { after, skip } = Object(context) as Partial<NodeTestContext>;
  return typeof after === 'function' && typeof skip === 'function';
}

/** The collections with mocks that are still open. They are verified when the process ends. */
const leftOpen = lazy(() => {
  const collections = new Set<TrackedCollection>();
  process.on('exit', () => {
    for (const collection of collections) {
      try {
        collection.controller?.verify();
      } catch (error) {
        console.error((error as Error).stack);
        process.exitCode ||= 1;
      }
    }
  });
  return collections;
});

export function keepForScript(collection: TrackedCollection): void {
  if (!collection.controller) return;
  collection.beforeUserClose(() => collection.controller?.verify());
  leftOpen().add(collection);
  collection.onClose(() => leftOpen().delete(collection));
}

export function keepForNodeTest(context: NodeTestContext, collection: TrackedCollection): void {
  // node:test runs no further hook after one that throws, so the process's end may have to verify this one.
  keepForScript(collection);
  context.after(() => {
    try {
      collection.controller?.verify();
    } finally {
      collection.close(', because the test that loaded it has ended');
    }
  });
}
