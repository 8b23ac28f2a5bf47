/** Types that the C file can name and BTF leaves out. They are found in its debug information, so no name becomes code. */
import { unquote } from './module.js';
import type { IrModule } from './module.js';

const KEYWORDS: Record<string, string> = {
  structure_type: 'struct',
  union_type: 'union',
  enumeration_type: 'enum',
  typedef: 'typedef',
};

export interface TypeNode {
  readonly node: string;
  /** `struct`, `union`, `enum` or `typedef`. */
  readonly keyword: string;
  readonly name: string;
}

/** Every named type that is defined, also inside a function. */
export function typesIn(ir: IrModule): TypeNode[] {
  return [...ir.metadata()].flatMap(([node, text]) => {
    const [, tag = '', name] = /\(tag: DW_TAG_(\w+), name: ("[^"]*")/.exec(text) ?? [];
    const keyword = Object.hasOwn(KEYWORDS, tag) ? KEYWORDS[tag] : undefined;
    return keyword && !text.includes('DIFlagFwdDecl') ? [{ node, keyword, name: unquote(name!) }] : [];
  });
}

export const keeperName = (index: number): string => `ebpftest_type_${index}`;

/** The module with a variable of each of these types. Clang writes BTF for whatever a variable's debug node says. */
export function keepingTypes(ir: IrModule, types: readonly TypeNode[]): string {
  const nodes = [...ir.metadata().keys()];
  const free = nodes.reduce((most, node) => Math.max(most, Number(node.slice(1)) || 0), 0) + 1;
  const [unit] = ir.list('!llvm.dbg.cu');
  const added = types.flatMap(({ node }, index) => {
    const [name, variable, expression] = [keeperName(index), `!${free + 2 * index}`, `!${free + 2 * index + 1}`];
    return [
      `@${name} = global i8 1, section ".data.ebpftest", align 1, !dbg ${expression}`,
      `${variable} = distinct !DIGlobalVariable(name: "${name}", scope: ${unit}, type: ${node}, isLocal: false, isDefinition: true)`,
      `${expression} = !DIGlobalVariableExpression(var: ${variable}, expr: !DIExpression())`,
    ];
  });
  return [...ir.lines, ...added, ''].join('\n');
}
