/** Puts markers into unoptimised IR, in a form that changes the optimiser's work as little as possible. */
import { encodeInstructions } from '../../object/instruction-codec.js';
import { MARKER_OFFSET, markerCode } from '../../object/marker.js';
import { viewOf } from '../../support/bytes.js';
import { getOrCreate } from '../../support/memo.js';
import { irBlocksOf, opcodeOf, retarget, successorsOf } from '../ir/blocks.js';
import type { IrBlock } from '../ir/blocks.js';
import { IrModule } from '../ir/module.js';
import type { IrFunction } from '../ir/module.js';

export type Position =
  /** Before the instruction of this index. */
  | { readonly block: IrBlock; readonly before: number }
  /** On the way from the block to another. */
  | { readonly block: IrBlock; readonly to: string };

export interface Probe {
  readonly at: Position;
  readonly id: number;
  /** Values with their types, such as `i32 %mark`. */
  readonly operands: readonly string[];
}

/**
 * To the optimiser, a marker is a call that touches no memory and may not return, so it is kept, and loads are merged
 * across it as in the user's build. Otherwise the program would load again what it had already checked, or choose
 * between a field of the context and other memory by their addresses, and the verifier refuses both.
 */
const OUTSIDE_LOOPS = 'readnone nounwind';
/** That form would be hoisted out of a loop. This one writes memory, though none that the C can reach. */
const STAYS_IN_PLACE = 'inaccessiblememonly nounwind willreturn';
/**
 * A value that is new at each call of a function. Its markers name it in an operand bundle, which takes no register.
 * Where the function is inlined, they can then neither be hoisted out of the caller's loop, nor merged with those of
 * another call, as clang 21 and later would do.
 */
const NEW_VALUE = `call i64 asm sideeffect "$0 = 0", "=r"() ${STAYS_IN_PLACE}`;

export const startOf = (block: IrBlock): Position & { before: number } => ({
  block,
  before: block.instructions.findIndex((one) => !/^(phi|alloca)$/.test(opcodeOf(one))),
});

/** The blocks that lead to each label. */
export function sourcesIn(blocks: readonly IrBlock[]): Map<string, IrBlock[]> {
  const sources = new Map<string, IrBlock[]>();
  for (const block of blocks) {
    for (const label of successorsOf(block.instructions.at(-1)!)) getOrCreate(sources, label, () => []).push(block);
  }
  return sources;
}

/** The blocks between each jump backwards and its target. Every block of a loop is among them. */
export function loopBlocksIn(blocks: readonly IrBlock[]): Set<IrBlock> {
  const indexes = new Map(blocks.map(({ label }, index) => [label, index]));
  return new Set(
    blocks.flatMap(({ instructions }, index) =>
      successorsOf(instructions.at(-1)!).flatMap((label) => blocks.slice(indexes.get(label), index + 1)),
    ),
  );
}

const parsed = new WeakMap<IrFunction, IrBlock[]>();

/** Probes must name these very blocks. */
export const blocksOf = (ir: IrModule, fn: IrFunction): IrBlock[] => getOrCreate(parsed, fn, () => irBlocksOf(ir, fn));

function markerText({ id, operands }: Probe, attributes: string): string[] {
  const widened: string[] = [];
  const values = operands.map((operand, index) => {
    if (!operand.startsWith('i1 ')) return operand;
    widened.push(`%.flag${id}.${index} = zext ${operand} to i64`);
    return `i64 %.flag${id}.${index}`;
  });
  // Clang 14 has no syntax for the store of a constant.
  const end = `.8byte ${viewOf(encodeInstructions(markerCode(id))).getBigUint64(0, true)}`;
  const code = [...values.map((_, index) => `*(u64 *)(r10 + ${MARKER_OFFSET}) = $${index}`), end].join('\\0A');
  const constraints = values.map(() => 'r').join();
  return [...widened, `call void asm sideeffect "${code}", "${constraints}"(${values.join(', ')}) ${attributes}`];
}

function bodyWith(ir: IrModule, fn: IrFunction, probes: readonly Probe[]): string {
  const blocks = blocksOf(ir, fn);
  const looping = loopBlocksIn(blocks);
  const ownCall = `%.call${probes[0]!.id}`;
  const edited = new Map(blocks.map(({ label, instructions }) => [label, instructions.map((one) => [one])]));
  const detours = new Map<string, string[]>();
  for (const probe of probes) {
    const { at } = probe;
    const marker = markerText(
      probe,
      looping.has(at.block) ? STAYS_IN_PLACE : `${OUTSIDE_LOOPS} [ "call"(i64 ${ownCall}) ]`,
    );
    const own = edited.get(at.block.label)!;
    if ('before' in at) {
      own[at.before]!.splice(-1, 0, ...marker);
      continue;
    }
    // A later pass can still tell from the name what kind of block the way leads to.
    const detour = `${at.to}.way${probe.id}`;
    const last = own.at(-1)!;
    last.push(retarget(last.pop()!, at.to, detour));
    for (const group of edited.get(at.to)!) {
      if (/^\S+ = phi /.test(group[0]!)) group[0] = group[0]!.replaceAll(`, %${at.block.label} ]`, `, %${detour} ]`);
    }
    // It follows the block that it leaves, so that only the loops of the C jump backwards.
    getOrCreate(detours, at.block.label, () => []).push(
      `${detour}:`,
      ...[...marker, `br label %${at.to}`].map((one) => `  ${one}`),
    );
  }
  edited.get(blocks[0]!.label)![startOf(blocks[0]!).before]!.unshift(`${ownCall} = ${NEW_VALUE}`);
  return [...edited]
    .flatMap(([label, groups]) => [
      `${label}:`,
      ...groups.flat().map((one) => `  ${one}`),
      ...(detours.get(label) ?? []),
    ])
    .join('\n');
}

/** The module with these probes in its functions. */
export function withProbes(ir: IrModule, probes: ReadonlyMap<IrFunction, readonly Probe[]>): IrModule {
  const lines = [...ir.lines];
  for (const [fn, own] of probes) {
    lines.fill('', fn.start + 1, fn.end);
    lines[fn.start + 1] = bodyWith(ir, fn, own);
  }
  return new IrModule(lines.join('\n'));
}
