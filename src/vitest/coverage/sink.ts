/** The worker's side of coverage: counts ride to the plugin in the test file's `meta`. */
import { hashOf } from '../../support/cache.js';
import type { CoverageMapping } from '../../compile/coverage/counters.js';
import type { CoverageSink } from '../../runtime/coverage/collector.js';
import { getOrCreate } from '../../support/memo.js';
import { KEY } from '../plugin/messages.js';
import type { CoverageResults } from '../plugin/messages.js';
import { workerConfig } from '../plugin/worker.js';
import { currentFile } from '../current-scope.js';

const hashes = new WeakMap<CoverageMapping, string>();

/** Missing unless coverage is on. */
export function coverageSink(): CoverageSink | undefined {
  const file = currentFile();
  if (!file || !workerConfig()?.coverage) return undefined;
  const meta = file.meta as { [KEY]?: CoverageResults };
  const { counted, unmeasured } = (meta[KEY] ??= { counted: {}, unmeasured: {} });
  return {
    add({ path }, mapping, added) {
      const key = getOrCreate(hashes, mapping, () => hashOf(path!, JSON.stringify(mapping)));
      const { counts } = (counted[key] ??= { path: path!, mapping, counts: Array<number>(added.length).fill(0) });
      added.forEach((count, index) => (counts[index]! += Number(count)));
    },
    unmeasured: ({ path }, reason) => void (unmeasured[path ?? 'bytes given to openSpec()'] = reason),
  };
}
