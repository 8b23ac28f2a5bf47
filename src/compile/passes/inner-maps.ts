/**
 * Clang writes an inner map's key or value as a mere forward declaration, which libbpf refuses, unless something else
 * brings the whole struct into the BTF at the right moment. The user's build may have that luck where an edited one,
 * with its globals in another order or with fewer functions, has not. So we bring those structs in ourselves.
 */
import { freeNodeNumber, resolveNode, subprogramReturning } from '../ir/debug-info.js';
import { IrModule, unquote } from '../ir/module.js';
import { markingUsed, untypedAddress, variablesIn } from '../ir/references.js';
import type { IrVariable } from '../ir/references.js';

/** How the names of the empty functions that this pass adds begin. */
export const INNER_TYPE_FUNCTION = 'ebpftest_inner_type_';

const isComposite = (ir: IrModule, node: string | undefined): node is string =>
  /^DW_TAG_(structure|union)_type$/.test(ir.field(node, 'tag') ?? '');

/** What a member of a map's definition points to, behind any arrays. */
function behindMember(ir: IrModule, definition: string | undefined, name: string): string | undefined {
  const member = ir.list(ir.field(definition, 'elements')).find((one) => unquote(ir.field(one, 'name') ?? '') === name);
  let node = resolveNode(ir, ir.field(member, 'baseType'));
  while (/^DW_TAG_(pointer|array)_type$/.test(ir.field(node, 'tag') ?? ''))
    node = resolveNode(ir, ir.field(node, 'baseType'));
  return node;
}

/** The debug node of the struct that defines the inner maps of a map of maps. */
function innerDefinitionOf(ir: IrModule, { section, line }: IrVariable): string | undefined {
  if (section !== '.maps') return undefined;
  const variable = ir.field(/!dbg (!\d+)/.exec(ir.lines[line]!)?.[1], 'var');
  const inner = behindMember(ir, resolveNode(ir, ir.field(variable, 'type')), 'values');
  return isComposite(ir, inner) ? inner : undefined;
}

export function keepInnerMapTypes(ir: IrModule): IrModule {
  const definitions = [...variablesIn(ir).values()].flatMap((variable) => innerDefinitionOf(ir, variable) ?? []);
  const parts = definitions.flatMap((one) => [one, behindMember(ir, one, 'key'), behindMember(ir, one, 'value')]);
  const types = [...new Set(parts.filter((node) => isComposite(ir, node)))];
  if (types.length === 0) return ir;
  const first = freeNodeNumber(ir);
  const names = types.map((_, index) => `${INNER_TYPE_FUNCTION}${index}`);
  const functions = types.flatMap((node, index) => [
    `define internal void @${names[index]}() nounwind !dbg !${first + index} {\nentry:\n  ret void\n}`,
    `!${first + index} = ${subprogramReturning(ir, names[index]!, node)}`,
  ]);
  const addresses = names.map((name) => untypedAddress(ir, name, 'void ()'));
  return new IrModule([...markingUsed(ir, addresses), ...functions].join('\n'));
}
