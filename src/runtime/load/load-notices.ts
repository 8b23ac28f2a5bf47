/** Says what a load could not check. Each is a line of notice, or an error under `EBPFTEST_STRICT=1`. */
import { misspeltSection } from '../../kernel/section-names.js';
import { getOrCreate } from '../../support/memo.js';
import { listOf } from '../../support/names.js';
import { reportUnchecked } from '../../support/notices.js';
import type { Plan } from '../plan/plan.js';
import type { Unchecked } from './verify-original.js';

/** Beyond so many programs with one reason, they share a line. */
const MAX_LINES = 5;

export function reportLoad({ source, programs }: Plan, unchecked: Unchecked): void {
  const byReason = new Map<string, string[]>();
  for (const [name, reason] of unchecked) getOrCreate(byReason, reason, () => []).push(`${name}()`);
  for (const [reason, names] of byReason) {
    for (const subject of names.length > MAX_LINES ? [listOf(names)] : names)
      reportUnchecked(`${source.name}: the verifier has not checked ${subject} as written: ${reason}.`);
  }
  for (const { fn, force } of programs) {
    const meant = force ? undefined : misspeltSection(fn.section);
    if (meant)
      reportUnchecked(
        `${source.name}: libbpf does not know ${fn.section}, the section of ${fn.name}(). Did you mean ${meant}?`,
      );
  }
}
