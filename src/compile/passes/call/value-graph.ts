/**
 * A graph of where values go in a C file, with what is known of each. It is Andersen's pointer analysis: the order of
 * statements is ignored, and one node stands for a struct's member in all structs of that type.
 */
import { getOrCreate } from '../../../support/memo.js';

/**
 * What a value may be.
 *
 *     context      a program's context
 *     packet, end  a pointer into the packet, and to its end
 *     map:M        the map M
 *     function:F   the function F
 *     constant:N   the number N; a null pointer is 0
 *     type:N       a pointer to the C type of the debug node N
 *     at:N         the address of the variable or member whose node in this graph is N
 *     other        anything else
 */
export type Fact = ('context' | 'packet' | 'end' | 'other') | `${DetailedKind}:${string}`;

type DetailedKind = 'map' | 'function' | 'constant' | 'type' | 'at';

/** What follows the colon, in each fact of this kind. */
export function detailsOf(facts: Iterable<Fact>, kind: DetailedKind): string[] {
  return [...facts].flatMap((fact) => (fact.startsWith(`${kind}:`) ? [fact.slice(kind.length + 1)] : []));
}

interface Edge {
  readonly from: ValueNode;
  readonly to: ValueNode;
  /** The function whose code has it. */
  readonly owner: string;
  /** Something is added on the way. */
  readonly moves: boolean;
}

/** A node that has more facts than this gets no further constants or types, so that large files take little time. */
const MOST_FACTS = 24;

export class ValueNode {
  readonly facts = new Set<Fact>();
  readonly into: Edge[] = [];
  readonly outOf: Edge[] = [];
  /** Each is told of each fact, once. */
  readonly watchers: ((fact: Fact) => void)[] = [];
  /** Its declaration says what it points to, so the types of the pointers that it is given do not count. */
  typed = false;
  /** Its type is a pointer into an arena. */
  arena = false;
}

export class ValueGraph {
  readonly #nodes = new Map<string, ValueNode>();
  readonly #pending: [ValueNode, Fact][] = [];

  node(name: string): ValueNode {
    return getOrCreate(this.#nodes, name, () => new ValueNode());
  }

  add(node: ValueNode, fact: Fact): void {
    const kept = node.facts.size >= MOST_FACTS && /^(constant|type):/.test(fact) ? 'other' : fact;
    if (node.facts.has(kept)) return;
    node.facts.add(kept);
    this.#pending.push([node, kept]);
  }

  link(from: ValueNode, to: ValueNode, owner: string, moves = false): void {
    const edge = { from, to, owner, moves };
    from.outOf.push(edge);
    to.into.push(edge);
    for (const fact of from.facts) this.#carry(edge, fact);
  }

  #carry({ to, moves }: Edge, fact: Fact): void {
    if (!moves) {
      if (!to.typed || !fact.startsWith('type:')) this.add(to, fact);
    } else if (fact === 'packet' || fact === 'end') this.add(to, 'packet');
    else if (!/^(type|at):/.test(fact)) this.add(to, 'other');
  }

  /** Spreads the facts. All watchers must be in place by now. */
  solve(): void {
    for (let next; (next = this.#pending.pop());) {
      const [node, fact] = next;
      for (const edge of node.outOf) this.#carry(edge, fact);
      for (const watcher of node.watchers) watcher(fact);
    }
  }

  /** This node, and all from which the code of these functions leads to it. */
  sourcesOf(node: ValueNode, owners: ReadonlySet<string>): Set<ValueNode> {
    const found = new Set([node]);
    for (const { into } of found) for (const { from, owner } of into) if (owners.has(owner)) found.add(from);
    return found;
  }
}
