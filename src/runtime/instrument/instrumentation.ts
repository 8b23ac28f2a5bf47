/** The shape of something that adds code to a build to observe its runs, as coverage does. */
import type { CSource } from '../../compile/c-source.js';
import type { IrModule } from '../../compile/ir/module.js';
import { listOf } from '../../support/names.js';

/** One for each collection. */
export interface Instrumentation {
  /** What it adds, such as `counters`. It names the build in messages and in caches. */
  readonly label: string;
  /** The data section that its code writes to. */
  readonly section: string;
  /** False once it has given up. */
  readonly active: boolean;
  /** Adds its code to unoptimised IR. */
  apply(ir: IrModule, c: CSource): IrModule;
  /** The descriptor of the map that takes the place of `section`. The map is created on first use. */
  memoryFd(c: CSource): number;
  /** The instrumented programs cannot be built or loaded, so the plain ones will run. */
  giveUp(reason: string): void;
  /** Saves what it has recorded. The result restores that when a run is undone. */
  checkpoint(): () => void;
  close(): void;
}

/** "with counters" */
export const withLabels = (all: readonly Instrumentation[]): string => `with ${listOf(all.map(({ label }) => label))}`;
