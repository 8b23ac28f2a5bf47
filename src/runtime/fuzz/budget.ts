/** How long a search goes on: for a number of inputs, or under `EBPFTEST_FUZZ` for a time, with lines of progress. */
import { randomInt } from 'node:crypto';
import { writeSync } from 'node:fs';
import { performance } from 'node:perf_hooks';
import type { FuzzOptions } from '../../api/fuzz.js';
import type { Trials } from '../../fuzz/trials.js';
import { count } from '../../packet/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { isSwitchedOn } from '../../support/notices.js';
import { formatValue } from '../../values/format.js';

export interface Budget {
  readonly seed: number;
  /** It prints its own lines while it lasts. */
  readonly showsProgress: boolean;
  /** Asked before each run. */
  readonly goesOn: (trials: Trials) => boolean;
}

const DEFAULT_RUNS = 20_000;
const REPORT_EVERY_MS = 5000;
const RUNS_BETWEEN_CLOCK_READINGS = 16;

/** Taken now, since a test may fake the clock later. */
const now = performance.now.bind(performance);

/** The search blocks its thread, and vitest would show a `console.log` only afterwards. */
function print(line: string): void {
  try {
    writeSync(2, `ebpftest: ${line}\n`);
  } catch {
    // A full or closed pipe must not end the search.
  }
}

function timed(name: string, seconds: number): Budget {
  const seed = randomInt(2 ** 32);
  let start: number | undefined;
  let [reportAt, lastRuns, lastMs] = [1000, 0, 0];
  return {
    seed,
    showsProgress: true,
    goesOn({ runs, coverage, corpus }) {
      if (start !== undefined && runs % RUNS_BETWEEN_CLOCK_READINGS !== 0) return true;
      const ms = now() - (start ??= now());
      const isOver = ms >= seconds * 1000;
      if (ms < reportAt && !isOver) return true;
      const rate = Math.round(((runs - lastRuns) * 1000) / Math.max(ms - lastMs, 1));
      print(
        `fuzzing ${name}() with seed ${seed}: ${Math.round(ms / 1000)} s, ${count(runs, 'input')}, ` +
          `${count(rate, 'input')} a second, ${count(coverage.edges, 'edge')}, ${corpus.entries.length} in the corpus`,
      );
      [reportAt, lastRuns, lastMs] = [ms + REPORT_EVERY_MS, runs, ms];
      return !isOver;
    },
  };
}

export function budgetFor(name: string, { runs = DEFAULT_RUNS, seed = 1 }: FuzzOptions): Budget {
  if (!isSwitchedOn('EBPFTEST_FUZZ')) return { seed, showsProgress: false, goesOn: (trials) => trials.runs < runs };
  const text = process.env.EBPFTEST_FUZZ!;
  if (!/^\d+(\.\d+)?$/.test(text))
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `EBPFTEST_FUZZ takes a number of seconds, such as 60, not ${formatValue(text)}.`,
    );
  return timed(name, Number(text));
}
