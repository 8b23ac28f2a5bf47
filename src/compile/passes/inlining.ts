/**
 * A tail call, or a packet load that misses, ends the function that it stands in once clang has done its inlining. So
 * for these functions, inlining is part of what the program means, and no edit of ours may tip clang's choice.
 */
import { calleesOf, inlinedInto } from '../../object/call-graph.js';
import { sourceNameOf } from '../../object/model.js';
import type { BpfObject } from '../../object/model.js';
import { NoReturnCalls } from '../ir/blocks.js';
import { IrModule, isSubprogram } from '../ir/module.js';

/** Marks such functions to be inlined just if they are in `model`, the user's own object. Most files never need that. */
export function pinInlining(ir: IrModule, model: () => BpfObject): IrModule {
  const noReturnCalls = new NoReturnCalls(ir);
  const open = [...ir.functions.values()].filter(
    (fn) => isSubprogram(fn) && !fn.weak && !ir.decidesInlining(fn) && noReturnCalls.functionMayLeave(fn.name),
  );
  if (open.length === 0) return ir;
  const object = model();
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
