import { EbpftestError } from '../../src/support/errors.js';

/** Settings for fast-check. FUZZ_SEED and FUZZ_RUNS choose other cases, and more. */
export const fuzzing = (runs: number) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FUZZ_RUNS ?? runs),
});

/** What `action` gives, or `undefined` if it throws an error that we meant to throw. */
export function unlessRefused<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof EbpftestError) return undefined;
    throw error;
  }
}
