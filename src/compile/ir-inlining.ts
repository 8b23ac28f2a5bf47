/**
 * A tail call, or a packet load that misses, ends the function that it stands in once clang has done its inlining. So
 * for these functions, inlining is part of what the program means, and no edit of ours may tip clang's choice.
 */
import { calleesOf, inlinedInto } from '../object/call-graph.js';
import type { BpfObject } from '../object/model.js';
import { Departures } from './ir-blocks.js';
import { IrModule, isSubprogram } from './ir.js';

/** Marks such functions to be inlined just if they are in `model`, the user's own object. Most files never need that. */
export function pinInlining(ir: IrModule, model: () => BpfObject): IrModule {
  const departures = new Departures(ir);
  const open = [...ir.functions.values()].filter(
    (fn) => isSubprogram(fn) && !fn.weak && !ir.decidesInlining(fn) && departures.functionMayLeave(fn.name),
  );
  if (open.length === 0) return ir;
  const object = model();
  const called = new Set([...object.functions.values()].flatMap(calleesOf));
  const pins = open.flatMap((fn) => {
    const isCalled = called.has(fn.name);
    // No attribute of the function says that only some of its calls are inlined.
    if (isCalled && inlinedInto(object, object.functions.get(fn.name)!).length > 0) return [];
    return [[fn, [isCalled ? 'noinline' : 'alwaysinline', ...ir.attributesOf(fn)]] as const];
  });
  return new IrModule(ir.linesWithAttributes(pins).join('\n'));
}
