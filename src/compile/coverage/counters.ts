/** Puts counters into unoptimised IR, where every line and branch of the C is still there, and says what they mean. */
import { getOrCreate } from '../../support/memo.js';
import { NoReturnCalls, irBlocksOf, definitionsIn, retarget, successorsOf } from '../ir/blocks.js';
import type { IrBlock } from '../ir/blocks.js';
import { counted, flowThrough, sumOf } from './flow.js';
import type { BlockFlow, Counter, Sum } from './flow.js';
import { Places, isChoice } from './places.js';
import type { Place } from './places.js';
import type { IrFunction, IrModule } from '../ir/module.js';

export const COUNTERS_SECTION = '.data.ebpftest';
export const COUNTER_SIZE = 8;
/** No C name starts with a dot, so this is none of the user's variables. */
const COUNTERS = '@.ebpftest.counters';

/**
 * A counter is assembly that touches no memory which the C can reach. After a store in the IR, the optimiser would load
 * again what the program had already checked, and the verifier would not know the new value's bounds.
 */
const COUNTER_ATTRIBUTES = 'inaccessiblememonly nounwind willreturn';

/** Counters' indices, each with its factor. */
export type Formula = readonly (readonly [counter: number, factor: number])[];

export interface FileMapping {
  /** A line has run as often as the busiest of its parts. */
  readonly lines: { line: number; parts: Formula[] }[];
  readonly functions: { name: string; line: number; calls: Formula }[];
  readonly branches: {
    kind: 'if' | 'switch';
    line: number;
    column: number;
    ways: { line: number; taken: Formula }[];
  }[];
}

/** What the counters of one C file mean. It is plain data. */
export interface CoverageMapping {
  readonly counters: number;
  /** The C file and its own headers, by real path. */
  readonly files: Readonly<Record<string, FileMapping>>;
}

/** Clang turns `if (!x)` round, and only the names of its blocks show which way is the statement's first. */
const FIRST_WAY = /^(if\.then|cond\.true|(for|while|do)\.body|land\.(lhs\.true|rhs))\d*$/;
const SECOND_WAY = /^(if\.(else|end)|cond\.false|(for|while|do)\.end|for\.cond\.cleanup|lor\.lhs\.false)\d*$/;

class MappingBuilder {
  readonly files: Record<string, FileMapping> = {};
  /** The counters that some formula uses, with their indices. No others are put in. */
  readonly counters = new Map<Counter, number>();
  readonly #ir: IrModule;
  readonly #places: Places;
  readonly #noReturnCalls: NoReturnCalls;

  constructor(ir: IrModule, isSystem: (path: string) => boolean) {
    this.#ir = ir;
    this.#places = new Places(ir, isSystem);
    this.#noReturnCalls = new NoReturnCalls(ir);
  }

  /** Maps the function's lines and branches. Gives its blocks, unless it is a system header's or naked. */
  addFunction(fn: IrFunction): IrBlock[] | undefined {
    const place = this.#places.ofFunction(fn);
    if (!place || this.#ir.attributesOf(fn).includes('naked')) return undefined;
    const blocks = irBlocksOf(this.#ir, fn);
    const definitions = definitionsIn(blocks);
    const flows = flowThrough(blocks, (instruction) => this.#noReturnCalls.mayLeave(instruction, definitions));
    // BPF_PROG and its like make two functions of one: libbpf's, which has the name, calls the user's.
    if (!(fn.name.startsWith('____') && this.#ir.functions.has(fn.name.slice(4)))) {
      const calls = this.#formula(flows.get(blocks[0]!)!.runs[0]!);
      this.#mappingOf(place).functions.push({ name: fn.name, line: place.line, calls });
    }
    if (this.#ir.functions.has(`____${fn.name}`)) return blocks;
    this.#lines(flows);
    for (const [block, flow] of flows) this.#branches(block, flow, blocks, definitions);
    return blocks;
  }

  #lines(flows: ReadonlyMap<IrBlock, BlockFlow>): void {
    const lines = new Map<string, { place: Place; parts: Set<Sum>; siblings: Map<IrBlock, Set<Sum>> }>();
    for (const [{ instructions }, { runs, parent }] of flows) {
      instructions.forEach((instruction, index) => {
        const place = this.#places.ofCode(instruction);
        if (!place) return;
        const key = `${place.line} ${place.file}`;
        const { parts, siblings } = getOrCreate(lines, key, () => ({ place, parts: new Set(), siblings: new Map() }));
        parts.add(runs[index]!);
        if (parent && runs[index] === runs[0]) getOrCreate(siblings, parent, () => new Set()).add(runs[0]!);
      });
    }
    for (const { place, parts, siblings } of lines.values()) {
      // Ways of one branch that share a line, as in `? a : b`, add up.
      const joined = [...siblings.values()].filter((ways) => ways.size > 1).map((ways) => sumOf([...ways]));
      const all = [...parts, ...joined];
      this.#mappingOf(place).lines.push({ line: place.line, parts: this.#dominant(all, flows).map(this.#formula) });
    }
  }

  /** Leaves out the ways of a branch on the same line, which cannot run more often than it, and would cost counters. */
  #dominant(parts: readonly Sum[], flows: ReadonlyMap<IrBlock, BlockFlow>): Sum[] {
    if (parts.length === 1) return [...parts];
    const lesser = new Set<Sum>();
    for (const { runs, parent } of flows.values()) {
      if (parent && parts.includes(runs[0]!) && parts.includes(flows.get(parent)!.runs.at(-1)!)) lesser.add(runs[0]!);
    }
    return parts.filter((part) => !lesser.has(part));
  }

  #branches(block: IrBlock, { runs, exits }: BlockFlow, blocks: IrBlock[], definitions: Map<string, string>): void {
    block.instructions.forEach((instruction, index) => {
      const [, opcode, value] = /^(?:\S+ = )?(br|switch|select) i\d+ ([^ ,]+),/.exec(instruction) ?? [];
      const place = value && isChoice(value, definitions) && this.#places.of(instruction);
      if (!place) return;
      let ways: { line?: number; sum: Sum }[];
      const targets = successorsOf(instruction);
      if (opcode === 'select') {
        const chosen = counted({ block, before: index, condition: value });
        ways = [{ sum: chosen }, { sum: sumOf([runs[index]!], [chosen]) }];
      } else if (opcode === 'br') {
        const turned = FIRST_WAY.test(targets[1] ?? '') || SECOND_WAY.test(targets[0]!);
        ways = (turned ? targets.reverse() : targets).map((label) => ({ sum: exits!.get(label)! }));
      } else {
        ways = [...targets.slice(1), targets[0]!].map((label) => {
          const code = label.startsWith('sw.epilog') ? [] : blocks.find((one) => one.label === label)!.instructions;
          const first = code.map((one) => this.#places.ofCode(one)).find((found) => found?.file === place.file);
          return { line: first?.line, sum: exits!.get(label)! };
        });
      }
      if (ways.length < 2) return;
      this.#mappingOf(place).branches.push({
        kind: opcode === 'switch' ? 'switch' : 'if',
        line: place.line,
        column: place.column,
        ways: ways.map(({ line = place.line, sum }) => ({ line, taken: this.#formula(sum) })),
      });
    });
  }

  readonly #formula = (sum: Sum): Formula =>
    [...sum].map(([counter, factor]) => [getOrCreate(this.counters, counter, () => this.counters.size), factor]);

  #mappingOf({ file }: Place): FileMapping {
    return (this.files[file] ??= { lines: [], functions: [], branches: [] });
  }
}

/** The text of a function's body, with its counters. `increment` gives the instructions of one. */
function withCounters(
  blocks: readonly IrBlock[],
  counters: ReadonlyMap<IrBlock, [Counter, number][]>,
  increment: (index: number, condition?: string) => string[],
): string {
  const edited = new Map(blocks.map(({ label, instructions }) => [label, instructions.map((one) => [one])]));
  const detours: string[] = [];
  for (const block of blocks) {
    const own = edited.get(block.label)!;
    for (const [counter, index] of counters.get(block) ?? []) {
      if ('before' in counter) {
        own[counter.before]!.unshift(...increment(index, counter.condition));
        continue;
      }
      const detour = `.way${index}`;
      const last = own.at(-1)!;
      last.push(retarget(last.pop()!, counter.to, detour));
      detours.push(`${detour}:`, ...[...increment(index), `br label %${counter.to}`].map((one) => `  ${one}`));
      for (const group of edited.get(counter.to)!) {
        if (/^\S+ = phi /.test(group[0]!)) group[0] = group[0]!.replaceAll(`, %${block.label} ]`, `, %${detour} ]`);
      }
    }
  }
  const texts = [...edited].flatMap(([label, groups]) => [`${label}:`, ...groups.flat().map((one) => `  ${one}`)]);
  return [...texts, ...detours].join('\n');
}

/** The module's text with counters in it. Functions of the headers for which `isSystem` holds get none. */
export function addCounters(
  ir: IrModule,
  isSystem: (path: string) => boolean,
): { text: string; mapping: CoverageMapping } {
  const builder = new MappingBuilder(ir, isSystem);
  const bodies = [...ir.functions.values()].map((fn) => ({ fn, blocks: builder.addFunction(fn) }));
  const byBlock = new Map<IrBlock, [Counter, number][]>();
  for (const entry of builder.counters) getOrCreate(byBlock, entry[0].block, () => []).push(entry);

  const array = `[${builder.counters.size} x i64]`;
  const increment = (index: number, condition?: string): string[] => {
    const address = `${ir.pointerTo('i64')} getelementptr inbounds (${array}, ${ir.pointerTo(array)} ${COUNTERS}, i64 0, i64 ${index})`;
    const [step, constraints, operands] = condition ? ['$2', '=&r,r,r', `, i64 %.step${index}`] : ['1', '=&r,r', ''];
    const code = `$0 = *(u64 *)($1 + 0)\\0A$0 += ${step}\\0A*(u64 *)($1 + 0) = $0`;
    return [
      ...(condition ? [`%.step${index} = zext i1 ${condition} to i64`] : []),
      `%.count${index} = call i64 asm sideeffect "${code}", "${constraints}"(${address}${operands}) ${COUNTER_ATTRIBUTES}`,
    ];
  };
  const lines = [...ir.lines];
  for (const { fn, blocks } of bodies) {
    if (!blocks) continue;
    lines.fill('', fn.start + 1, fn.end);
    lines[fn.start + 1] = withCounters(blocks, byBlock, increment);
  }
  lines.push(`${COUNTERS} = dso_local global ${array} zeroinitializer, section "${COUNTERS_SECTION}", align 8`);
  return { text: lines.join('\n'), mapping: { counters: builder.counters.size, files: builder.files } };
}
