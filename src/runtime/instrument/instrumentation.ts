/** The shape of something that adds code to a build to observe its runs, as coverage and the trace do. */
import type { SourceLine } from '../../compile/instrument/places.js';
import type { IrPass } from '../../compile/pass.js';
import type { MapOptions } from '../../kernel/load.js';
import type { BpfObject } from '../../object/model.js';
import type { Expander } from '../../rewrite/instrument/expand.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import type { Plan } from '../plan/plan.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import type { Build } from '../source/source.js';

/** An object that every other pass has been through, and that still has its markers. */
export interface MarkedImage {
  readonly plan: Plan;
  readonly object: BpfObject;
  readonly programs: readonly SelectedProgram[];
  readonly mockMemory: MockMemoryMap | undefined;
}

/** How much an instrumentation records. Builds are remembered by the keys of their levels. */
export interface Level<Table = unknown> {
  /** Tells it from every other level. */
  readonly key: string;
  /** What it adds, such as `counters`, for messages. */
  readonly label: string;
  /** Its passes over the IR. With none, it needs no C. */
  readonly passes: readonly IrPass[];
  /** Adds markers to the object as clang made it. */
  readonly mark?: (build: Build) => Build;
  /** It needs the capture of printk. */
  readonly printk?: boolean;
  /**
   * The same level, less the markers in the functions that have these lines. Markers change what clang makes of the code
   * around them, and code that verifies only by the luck of one build may then be refused.
   */
  readonly sparing?: (lines: readonly SourceLine[]) => Level<Table>;
  /** `expand` must pass over the markers of others. `table` says what the code records, once that has been written. */
  prepare(image: MarkedImage): { object: BpfObject; expand: Expander; table: Table };
}

/** How one program was loaded. */
export interface Outcome<Table> {
  readonly program: SelectedProgram;
  /** Missing if it runs without this instrumentation. */
  readonly level: Level<Table> | undefined;
  readonly table: Table | undefined;
  /** The table of the last level that was refused, if that could at least be built. */
  refusedTable(): Table | undefined;
  /** Why it does not have the level before that one, as the rest of a sentence. */
  readonly reason: string | undefined;
}

/** One for each collection. */
export interface Instrumentation<Table = unknown> {
  /** The fullest first. Each program gets the first that the verifier takes. */
  readonly levels: readonly Level<Table>[];
  /** The maps of its own that the code of a level needs from the load. */
  mapsFor(table: Table): MapOptions[];
  /** Called after each load and reload. */
  loaded(outcomes: readonly Outcome<Table>[]): void;
  /** Saves what it has recorded. The result restores that when a run is undone. */
  checkpoint(): () => void;
  close(): void;
}
