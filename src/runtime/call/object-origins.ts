/** What a function's pointers are, as far as an object shows. It shows far less than the C does. */
import { UNKNOWN_USE } from '../../compile/passes/call/pointer-use.js';
import type { Origins } from '../../compile/passes/call/pointer-use.js';
import { isProgram } from '../../object/model.js';
import type { BpfFunction } from '../../object/model.js';
import { detailOf, flowOf, originKindOf } from '../../rewrite/analysis/flow.js';
import type { AnalysedObject } from '../../rewrite/stubs/targets.js';

export function objectOriginsOf({ object, sites }: AnalysedObject, fn: BpfFunction): Origins {
  return {
    parameter(index) {
      const given = sites.of(fn.id).flatMap((site) => sites.origins(site, index));
      return {
        ...UNKNOWN_USE,
        context: given.includes('parameter:0'),
        maps: given.filter((origin) => originKindOf(origin) === 'map').map(detailOf),
        compared: flowOf(object, fn).compares.has(`parameter:${index}`),
      };
    },
    member: () => UNKNOWN_USE,
    programs: () => [...sites.leadingTo([fn.id])].filter((id) => isProgram(object.functions.get(id)!)),
  };
}
