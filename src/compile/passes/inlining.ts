/**
 * A tail call, or a packet load that misses, ends the function that it stands in once clang has done its inlining. So
 * for these functions, inlining is part of what the program means, and no edit of ours may tip clang's choice.
 */
import { calleesOf, inlinedInto } from '../../object/call-graph.js';
import { sourceNameOf } from '../../object/model.js';
import type { BpfObject } from '../../object/model.js';
import { NoReturnCalls } from '../ir/blocks.js';
import { IrModule, isSubprogram } from '../ir/module.js';

/** The functions that can end a program, and whose inlining the C leaves to clang. Most files have none. */
export function inliningToPin(ir: IrModule): string[] {
  const noReturnCalls = new NoReturnCalls(ir);
  return [...ir.functions.values()]
    .filter((fn) => isSubprogram(fn) && !fn.weak && !ir.decidesInlining(fn) && noReturnCalls.functionMayLeave(fn.name))
    .map(({ name }) => name);
}

/** Marks these functions to be inlined just if they are in `object`, the user's own. */
export function pinInlining(ir: IrModule, names: readonly string[], object: BpfObject): IrModule {
  const open = names.map((name) => ir.functions.get(name)!);
  const ids = [...object.functions.values()].flatMap(calleesOf);
  const called = new Map(ids.map((id) => object.functions.get(id)!).map((fn) => [sourceNameOf(fn), fn]));
  const pins = open.flatMap((fn) => {
    const kept = called.get(fn.name);
    // No attribute of the function says that only some of its calls are inlined.
    if (kept && inlinedInto(object, kept).length > 0) return [];
    return [[fn, [kept ? 'noinline' : 'alwaysinline', ...ir.attributesOf(fn)]] as const];
  });
  return new IrModule(ir.linesWithAttributes(pins).join('\n'));
}
