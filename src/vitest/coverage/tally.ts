/** The worker's side of coverage: counts ride to the plugin in the test file's `meta`. */
import { hashOf } from '../../compile/cache.js';
import type { Legend } from '../../compile/ir-coverage.js';
import type { Tally } from '../../runtime/meter.js';
import { remember } from '../../support/memo.js';
import { KEY } from '../plugin/messages.js';
import type { Findings } from '../plugin/messages.js';
import { orders } from '../plugin/worker.js';
import { currentFile } from '../whereabouts.js';

const hashes = new WeakMap<Legend, string>();

/** Missing unless coverage is on. */
export function tally(): Tally | undefined {
  const file = currentFile();
  if (!file || !orders()?.coverage) return undefined;
  const meta = file.meta as { [KEY]?: Findings };
  const { counted, unmeasured } = (meta[KEY] ??= { counted: {}, unmeasured: {} });
  return {
    add({ path }, legend, added) {
      const key = remember(hashes, legend, () => hashOf(path!, JSON.stringify(legend)));
      const { counts } = (counted[key] ??= { path: path!, legend, counts: Array<number>(added.length).fill(0) });
      added.forEach((count, index) => (counts[index]! += Number(count)));
    },
    unmeasured: ({ path }, reason) => void (unmeasured[path ?? 'bytes given to openSpec()'] = reason),
  };
}
