/** The worker's side of coverage: counts ride to the plugin in the test file's `meta`. */
import { hashOf } from '../../support/cache.js';
import type { CoverageMapping } from '../../compile/coverage/counters.js';
import type { CoverageSink, Gap } from '../../runtime/coverage/collector.js';
import { getOrCreate } from '../../support/memo.js';
import { KEY } from '../plugin/messages.js';
import type { Counts, CoverageResults } from '../plugin/messages.js';
import { workerConfig } from '../plugin/worker.js';
import { currentFile } from '../current-scope.js';

/** Counts, of which some may be missing. */
export type CountsWithGap = Counts & { readonly gap?: Gap };

const hashes = new WeakMap<CoverageMapping, string>();

/** Missing unless coverage is on. */
export function coverageSink(): CoverageSink | undefined {
  const file = currentFile();
  if (!file || !workerConfig()?.coverage) return undefined;
  const meta = file.meta as { [KEY]?: CoverageResults };
  const { counted, unmeasured } = (meta[KEY] ??= { counted: {}, unmeasured: {} });
  return {
    add(path, mapping, added, gap) {
      const key = getOrCreate(hashes, mapping, () => hashOf(path, JSON.stringify(mapping)));
      const fresh = (): CountsWithGap => ({ path, mapping, gap, counts: Array<number>(added.length).fill(0) });
      const { counts } = (counted[gap ? hashOf(key, JSON.stringify(gap)) : key] ??= fresh());
      added.forEach((count, index) => (counts[index]! += Number(count)));
    },
    unmeasured: (path, reason) => void (unmeasured[path ?? 'bytes given to openSpec()'] = reason),
  };
}
