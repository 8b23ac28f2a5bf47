/** Copies of the debug nodes that belong to one function. */
import { freeNodeNumber } from '../../ir/debug-info.js';
import type { IrModule } from '../../ir/module.js';

const REFERENCE = /"[^"]*"|!\d+/g;

/** The kinds of node that can lie in a function's scope. Lists hold its variables and the places of its loops. */
const SCOPED = /^(distinct )?!(\{|DI(Location|LexicalBlock|LexicalBlockFile|LocalVariable|Label)\()/;

/** LLVM wants each function to have a `DISubprogram` of its own, to which all of its lines and variables lead. */
export class NodeCopier {
  /** The definitions of the copies made so far. */
  readonly lines: string[] = [];
  readonly #nodes: ReadonlyMap<string, string>;
  #free: number;

  constructor(ir: IrModule) {
    this.#nodes = ir.metadata();
    this.#free = freeNodeNumber(ir);
  }

  /** A function's text, in which `subprogram` and all that lies in it are replaced by copies. */
  copy(text: string, subprogram: string | undefined): string {
    const scoped = new Map([[subprogram, true]]);
    const isScoped = (node: string): boolean => {
      if (!scoped.has(node)) {
        // A loop's node lists itself.
        scoped.set(node, false);
        const own = this.#nodes.get(node) ?? '';
        scoped.set(node, SCOPED.test(own) && (own.match(REFERENCE) ?? []).some(isScoped));
      }
      return scoped.get(node)!;
    };
    const copies = new Map<string, string>();
    const copyOf = (node: string): string => {
      if (!isScoped(node)) return node;
      if (!copies.has(node)) {
        copies.set(node, `!${this.#free++}`);
        this.lines.push(`${copies.get(node)} = ${this.#nodes.get(node)!.replace(REFERENCE, copyOf)}`);
      }
      return copies.get(node)!;
    };
    return text.replace(REFERENCE, copyOf);
  }
}
