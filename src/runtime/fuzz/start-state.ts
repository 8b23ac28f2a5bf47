/**
 * The maps and variables as they were when a search began. A check may run other programs too, also of other
 * collections, and theirs are put back as well: otherwise an old and a new version would drift apart.
 */
import type { MapAccess } from '../../kernel/map-access.js';
import type { Recorder } from '../../mock/mock.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { UndoError } from '../maps/errors.js';
import type { Printer } from '../printk/capture.js';
import { saveState } from '../rollback/checkpoint.js';
import type { CollectionState } from '../state/collection-state.js';
import { dropLines, markLinesLost } from './lost-lines.js';

interface Saved {
  /** Of the programs and functions whose maps are saved. */
  readonly ids: Set<string>;
  readonly maps: Set<MapAccess>;
  readonly undos: (() => void)[];
}

export class StartState {
  readonly #name: string;
  readonly #collections = new Map<CollectionState, Saved>();
  /** Those from which calls or lines have been dropped. */
  readonly #recorders = new Set<Recorder>();
  readonly #printers = new Set<Printer>();

  /** `name` is that of the program that is searched. */
  constructor(name: string) {
    this.#name = name;
  }

  /** Saves what the program or function with this id can change, unless that is saved already. */
  readonly include = (state: CollectionState, id: string): void => {
    const saved = getOrCreate(this.#collections, state, (): Saved => ({ ids: new Set(), maps: new Set(), undos: [] }));
    if (saved.ids.has(id)) return;
    saved.ids.add(id);
    const undo = this.#explaining(() => saveState(state.runToUndo(id), 'search', saved.maps));
    // A map that cannot be put back says so now, before anything has changed it.
    this.#explaining(undo);
    saved.undos.push(undo);
    if (saved.ids.size === 1) this.#dropRecords(state);
  };

  mapsOf(state: CollectionState): MapAccess[] {
    return [...this.#collections.get(state)!.maps];
  }

  /** Empties what would otherwise grow with each input: recorded calls, printed lines and, if asked, the journals. */
  tidy(journalsToo: boolean): void {
    for (const state of this.#collections.keys()) {
      if (state.unusableReason !== undefined) {
        this.#collections.delete(state);
        continue;
      }
      if (journalsToo) state.journal.drain();
      this.#dropRecords(state);
    }
  }

  #dropRecords({ controller, printer }: CollectionState): void {
    if (controller)
      for (const { recorder } of controller.mocks.values()) if (recorder!.clear()) this.#recorders.add(recorder!);
    if (printer && dropLines(printer)) this.#printers.add(printer);
  }

  restore(): void {
    for (const [state, { undos }] of this.#collections) {
      if (state.unusableReason !== undefined) continue;
      this.#explaining(() => state.maps.cpu.during(() => undos.forEach((undo) => undo())));
    }
  }

  /** Restores them for the last time. What is left of the calls and lines must not pass for all of them. */
  close(): void {
    for (const recorder of this.#recorders) recorder.markLost();
    for (const printer of this.#printers) markLinesLost(printer);
    try {
      this.restore();
    } finally {
      for (const state of this.#collections.keys()) state.journal.endSearch();
    }
  }

  #explaining<T>(action: () => T): T {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof UndoError)) throw error;
      const { reason, remedy } = error.parts;
      throw new EbpftestError(
        'ERR_UNSUPPORTED',
        `Cannot fuzz ${this.#name}(): its maps must be put back between inputs, but ${reason}. ${remedy.replace(/ too$/, '')}.`,
      );
    }
  }
}
