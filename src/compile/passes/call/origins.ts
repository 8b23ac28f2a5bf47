/** What a function's parameters really are, going by what its callers pass and by what it compares. */
import type { Origins, PointerUse } from './pointer-use.js';
import type { CType } from '../../../object/ctype.js';
import { lazy } from '../../../support/memo.js';
import { isSubprogram } from '../../ir/module.js';
import type { IrFunction, IrModule } from '../../ir/module.js';
import { debugTypesOf } from '../../ir/debug-types.js';
import { parameterIndexesOf } from './entries.js';
import { memberNode, registerNode, valuesOf } from './read-values.js';
import { detailsOf } from './value-graph.js';
import type { ValueNode } from './value-graph.js';

/** These functions, and all that they lead to by `next`. */
export function closure(starts: Iterable<string>, next: (name: string) => Iterable<string>): Set<string> {
  const found = new Set(starts);
  for (const name of found) for (const other of next(name)) found.add(other);
  return found;
}

/** The nodes that a call of `fn` may compare with another pointer, each with whether that is the packet's end. */
function comparedIn(ir: IrModule, fn: IrFunction): Map<ValueNode, boolean> {
  const { graph, comparisons, uses } = valuesOf(ir);
  const reached = closure([fn.name], (name) => uses.get(name) ?? []);
  const compared = new Map<ValueNode, boolean>();
  for (const { owner, sides, ofPointers } of comparisons) {
    const withEnd = sides.some(({ facts }) => facts.has('end'));
    if (!reached.has(owner) || !(ofPointers || withEnd)) continue;
    const [left, right] = sides.map((side) => graph.sourcesOf(side, reached)) as [Set<ValueNode>, Set<ValueNode>];
    // What both sides come from is compared with itself, as in a walk along an array.
    for (const node of [...left, ...right])
      if (withEnd || left.has(node) !== right.has(node)) compared.set(node, withEnd || !!compared.get(node));
  }
  return compared;
}

/** The file is analysed when something is first asked. */
export function originsOf(ir: IrModule, fn: IrFunction): Origins {
  const types = debugTypesOf(ir);
  const compared = lazy(() => comparedIn(ir, fn));

  const useOf = (names: readonly string[]): PointerUse => {
    const nodes = names.map((name) => valuesOf(ir).graph.node(name));
    const facts = new Set(nodes.flatMap((node) => [...node.facts]));
    const constants = detailsOf(facts, 'constant').map(BigInt);
    const pointees = detailsOf(facts, 'type').map((node) => types.typeOf(node));
    const functions = detailsOf(facts, 'function');
    const maps = detailsOf(facts, 'map');
    const known = [...facts].some((fact) => !/^(constant|type|at):/.test(fact));
    return {
      known,
      null: facts.has('constant:0'),
      context: facts.has('context'),
      packet: facts.has('packet'),
      end: facts.has('end'),
      other: facts.has('other'),
      maps,
      types: [...new Map(pointees.map((type) => [type.name, type])).values()],
      functions,
      constants: known ? undefined : constants,
      arena: nodes.some(({ arena }) => arena),
      compared: nodes.some((node) => compared().has(node)),
      comparedWithEnd: nodes.some((node) => compared().get(node)),
      target: () => useOf(detailsOf(facts, 'at')),
    };
  };

  return {
    parameter(index) {
      const own = fn.parameters[parameterIndexesOf(fn, types.prototypeOf(fn)).indexOf(index)];
      return useOf(own ? [registerNode(fn.name, own.name)] : []);
    },
    member: (struct: CType, name) =>
      useOf(struct.kind === 'struct' ? [memberNode(struct.tag || struct.name, name)] : []),
    programs: lazy(() => {
      const { uses } = valuesOf(ir);
      const callers = closure([fn.name], (name) => [...uses.keys()].filter((user) => uses.get(user)!.has(name)));
      return [...callers].filter((name) => !isSubprogram(ir.functions.get(name)!));
    }),
  };
}
