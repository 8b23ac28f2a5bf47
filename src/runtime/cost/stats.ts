import { programSize } from '../../kernel/load.js';
import { LOG_STATS, statsIn } from '../../kernel/verifier-stats.js';
import { calleesOf, reachableFrom } from '../../object/call-graph.js';
import type { BpfObject } from '../../object/model.js';
import { getOrCreate } from '../../support/memo.js';
import type { CollectionState } from '../state/collection-state.js';
import type { SelectedProgram } from '../plan/select-programs.js';
import { loadTwin } from './original.js';

/** What a program costs the verifier. */
export interface ProgramStats {
  /** Its length, with its subprograms, once the verifier has dropped dead code and inlined helpers. */
  readonly instructions: number;
  /** How many instructions the verifier went through, on all paths. Linux 6.x gives up at 1,000,000. */
  readonly verifiedInstructions: number;
  /** The bytes of stack of its deepest chain of calls. The limit is 512, after the kernel has rounded each frame up. */
  readonly stackDepth: number;
}

function stackDepth(object: BpfObject, program: string, frames: readonly number[]): number {
  const functions = reachableFrom(object, [object.functions.get(program)!]);
  // Not every verifier says which functions it has dropped. No chain is deeper than all that is left.
  if (functions.length !== frames.length) return frames.reduce((sum, frame) => sum + frame);
  const own = new Map(functions.map(({ id }, index) => [id, frames[index]!]));
  const depths = new Map<string, number>();
  const depthOf = (id: string): number =>
    getOrCreate(depths, id, () => own.get(id)! + Math.max(0, ...calleesOf(object.functions.get(id)!).map(depthOf)));
  return depthOf(program);
}

export function statsOf(state: CollectionState, selected: SelectedProgram): ProgramStats {
  const { id, name } = selected.fn;
  const twin = loadTwin(state, [selected], { share: false, logLevel: LOG_STATS });
  try {
    const { processed, frames } = statsIn(twin.messages.join(''));
    return Object.freeze({
      instructions: programSize(twin.programs.get(name)!) / 8,
      verifiedInstructions: processed,
      stackDepth: stackDepth(state.plan.source.plain().object, id, frames),
    });
  } finally {
    twin.close();
  }
}
