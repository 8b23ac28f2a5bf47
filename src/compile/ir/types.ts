/** Types that the C file can name and BTF leaves out. They are found in its debug information, so no name becomes code. */
import { getOrCreate } from '../../support/memo.js';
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

const typeLists = new WeakMap<IrModule, TypeNode[]>();

/** Every named type that is defined, also inside a function. */
export const typesIn = (ir: IrModule): readonly TypeNode[] => getOrCreate(typeLists, ir, () => findTypes(ir));

function findTypes(ir: IrModule): TypeNode[] {
  return [...ir.metadata()].flatMap(([node, text]) => {
    const [, tag = '', name] = /\(tag: DW_TAG_(\w+), name: ("[^"]*")/.exec(text) ?? [];
    const keyword = Object.hasOwn(KEYWORDS, tag) ? KEYWORDS[tag] : undefined;
    return keyword && !text.includes('DIFlagFwdDecl') ? [{ node, keyword, name: unquote(name!) }] : [];
  });
}
