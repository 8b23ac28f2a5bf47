/** Additions to a module's debug information, and its removal where nothing refers to it. */
import type { IrModule } from './module.js';

/** The first number that no metadata node has. */
export function freeNodeNumber(ir: IrModule): number {
  let most = 0;
  for (const node of ir.metadata().keys()) most = Math.max(most, Number(node.slice(1)) || 0);
  return most + 1;
}

/** The debug node of a function of our own whose result has the type `node`. Clang writes BTF for that type. */
export function subprogramReturning(ir: IrModule, name: string, node: string): string {
  const [unit] = ir.list('!llvm.dbg.cu');
  const file = ir.field(unit, 'file');
  return (
    `distinct !DISubprogram(name: "${name}", scope: ${file}, file: ${file}, line: 1, ` +
    `type: !DISubroutineType(types: !{${node}}), spFlags: DISPFlagLocalToUnit | DISPFlagDefinition, unit: ${unit})`
  );
}

/** The type behind a debug node's typedefs and qualifiers. */
export function resolveNode(ir: IrModule, node: string | undefined): string | undefined {
  while (/^DW_TAG_(typedef|(const|volatile|restrict)_type)$/.test(ir.field(node, 'tag') ?? ''))
    node = ir.field(node, 'baseType');
  return node;
}

/**
 * The text without the types that are only listed, and without whatever else nothing refers to. Of a pruned module that
 * is most of it, which clang would read and write as DWARF. BTF has none of it.
 */
export function withoutUnusedMetadata(text: string): string {
  const nodes: string[] = [];
  const kept: string[] = [];
  for (const line of text.split('\n')) {
    const number = line[0] === '!' ? parseInt(line.slice(1, 12)) : NaN;
    if (Number.isNaN(number)) kept.push(line);
    else nodes[number] = line;
  }
  // `kept` grows as nodes are found.
  for (const line of kept) {
    for (const [, number] of line.matchAll(/"[^"]*"|!(\d+)/g)) {
      const node = number && nodes[Number(number)];
      if (!node) continue;
      nodes[Number(number)] = '';
      kept.push(node.includes('!DICompileUnit(') ? node.replace(/, (enums|retainedTypes): !\d+/g, '') : node);
    }
  }
  return `${kept.join('\n')}\n`;
}
