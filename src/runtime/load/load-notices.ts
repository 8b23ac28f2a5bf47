/** Says what a load could not check. Each is a line of notice, or an error under `EBPFTEST_STRICT=1`. */
import { getOrCreate } from '../../support/memo.js';
import { listOf } from '../../support/names.js';
import { reportUnchecked } from '../../support/notices.js';
import type { Plan } from '../plan/plan.js';
import type { Unchecked } from './verify-original.js';

/** Beyond so many programs with one reason, they share a line. */
const MAX_LINES = 5;

export function reportLoad({ source }: Plan, unchecked: Unchecked): void {
  const byReason = new Map<string, string[]>();
  for (const [name, reason] of unchecked) getOrCreate(byReason, reason, () => []).push(`${name}()`);
  for (const [reason, names] of byReason) {
    for (const subject of names.length > MAX_LINES ? [listOf(names)] : names)
      reportUnchecked(`${source.name}: the verifier has not checked ${subject} as written: ${reason}.`);
  }
}
