/** What a program costs the verifier, read from its log of a load of the original. */
import type { ProgramStats } from '../../api/program.js';
import { programSize } from '../../kernel/load.js';
import { LOG_STATS, statsIn } from '../../kernel/verifier-stats.js';
import { calleesOf, reachableFrom } from '../../object/call-graph.js';
import type { BpfObject } from '../../object/model.js';
import { getOrCreate } from '../../support/memo.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import { loadOriginalBeside } from './original.js';
import type { MeasuredCollection } from './original.js';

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

export function statsOf(collection: MeasuredCollection, selected: SelectedProgram): ProgramStats {
  const { id, name } = selected.fn;
  const original = loadOriginalBeside(collection, [selected], { share: false, logLevel: LOG_STATS });
  try {
    const { processed, frames } = statsIn(original.messages.join(''));
    return Object.freeze({
      instructions: programSize(original.programs.get(name)!) / 8,
      verifiedInstructions: processed,
      stackDepth: stackDepth(collection.plan.source.plain().object, id, frames),
    });
  } finally {
    original.close();
  }
}
