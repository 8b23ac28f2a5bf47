/**
 * Works out how often each part of a function runs from as few counters as will do, since each one is more work for
 * the verifier. What enters a block leaves it, so most counts are sums and differences of others.
 */
import { sourcesIn, startOf } from '../instrument/probes.js';
import type { Position } from '../instrument/probes.js';
import { opcodeOf, successorsOf } from '../ir/blocks.js';
import type { IrBlock } from '../ir/blocks.js';

/** Where a counter would go. With a `condition`, it counts only when that holds. */
export type Counter = Position & { readonly condition?: string };

/** Counters, each with its factor. */
export type Sum = ReadonlyMap<Counter, number>;

export interface BlockFlow {
  /** For each instruction. */
  readonly runs: readonly Sum[];
  /** By the label that they lead to. Missing after `asm goto`, whose ways cannot be told apart. */
  readonly exits: ReadonlyMap<string, Sum> | undefined;
  /** The only block that leads here, if there is just one. */
  readonly parent: IrBlock | undefined;
}

/** Past this, a counter of its own is cheaper than carrying the sum along. */
const MOST_TERMS = 24;

export const counted = (counter: Counter): Sum => new Map([[counter, 1]]);

export function sumOf(added: readonly Sum[], taken: readonly Sum[] = []): Sum {
  const total = new Map<Counter, number>();
  [...added, ...taken].forEach((sum, index) => {
    for (const [counter, factor] of sum) {
      const result = (total.get(counter) ?? 0) + (index < added.length ? factor : -factor);
      if (result === 0) total.delete(counter);
      else total.set(counter, result);
    }
  });
  return total;
}

export function flowThrough(
  blocks: readonly IrBlock[],
  mayLeave: (instruction: string) => boolean,
): Map<IrBlock, BlockFlow> {
  const byLabel = new Map(blocks.map((block) => [block.label, block]));
  const sources = sourcesIn(blocks);

  const exitsOf = (block: IrBlock, leaving: Sum): Map<string, Sum> | undefined => {
    const terminator = block.instructions.at(-1)!;
    if (!/^(br|switch)$/.test(opcodeOf(terminator))) return undefined;
    const targets = successorsOf(terminator);
    const isJoin = (label: string): boolean => sources.get(label)!.length > 1;
    const derived = targets.findLast(isJoin) ?? targets.at(-1)!;
    const exits = new Map(
      targets
        .filter((to) => to !== derived)
        .map((to) => [to, counted(isJoin(to) ? { block, to } : startOf(byLabel.get(to)!))]),
    );
    return exits.set(derived, sumOf([leaving], [...exits.values()]));
  };

  const flows = new Map<IrBlock, BlockFlow>();
  for (const block of blocks) {
    const from = sources.get(block.label) ?? [];
    // The count of a way back, as in a loop, is not known yet.
    const entries = from.map((source) => flows.get(source)?.exits?.get(block.label));
    const known = block !== blocks[0] && entries.every((entry) => entry !== undefined) ? sumOf(entries) : undefined;
    let present = known && known.size <= MOST_TERMS ? known : counted(startOf(block));
    const runs = block.instructions.map((instruction, index) => {
      const own = present;
      if (mayLeave(instruction)) present = counted({ block, before: index + 1 });
      return own;
    });
    flows.set(block, { runs, exits: exitsOf(block, present), parent: from.length === 1 ? from[0] : undefined });
  }
  return flows;
}
