/**
 * The one private part of vitest that the plugin uses. It is apart from ../internals.ts, which imports what only a
 * worker should. test/vitest/internals.test.ts has its test too.
 */
import type { BaseCoverageProvider, Vitest } from 'vitest/node';

/** Missing while coverage is off. */
export const coverageProviderOf = (vitest: Vitest): BaseCoverageProvider | undefined =>
  (vitest as { coverageProvider?: BaseCoverageProvider | null }).coverageProvider ?? undefined;
