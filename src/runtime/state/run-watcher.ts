/** Lets a search learn of every run that is made while it lasts, in any collection. */
import { EbpftestError } from '../../support/errors.js';

type Watcher = (collection: never, id: string) => void;

let watcher: Watcher | undefined;

/** To be called before the program or function with this id runs. */
export function announceRun(collection: object, id: string): void {
  watcher?.(collection as never, id);
}

/** `watch` gets the `CollectionState` of each run that `action` makes. */
export function watchingRuns<T>(watch: Watcher, action: () => T): T {
  if (watcher) throw new EbpftestError('ERR_STATE', 'Cannot call fuzz() inside the check of another fuzz().');
  watcher = watch;
  try {
    return action();
  } finally {
    watcher = undefined;
  }
}
