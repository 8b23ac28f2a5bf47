/** The pass that marks where to count in unoptimised IR, which still has every line and branch, and maps the counters. */
import { basename } from 'node:path';
import { MarkerKind, markerId } from '../../object/marker.js';
import { getOrCreate } from '../../support/memo.js';
import { Places, areSwapped, isChoice, isWrapped, isWrapper } from '../instrument/places.js';
import type { Place, SourceLine } from '../instrument/places.js';
import { blocksOf, loopBlocksIn, withProbes } from '../instrument/probes.js';
import type { Probe } from '../instrument/probes.js';
import { NoReturnCalls, calledNameOf, definitionsIn, successorsOf } from '../ir/blocks.js';
import type { IrBlock } from '../ir/blocks.js';
import type { IrFunction, IrModule } from '../ir/module.js';
import type { IrPass } from '../pass.js';
import { nameAsWritten } from '../passes/rename.js';
import { counted, flowThrough, sumOf } from './flow.js';
import type { BlockFlow, Counter, Sum } from './flow.js';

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

class MappingBuilder {
  readonly files: Record<string, FileMapping> = {};
  /** The counters that some formula uses, with their indices. No others are put in. */
  readonly counters = new Map<Counter, number>();
  /** Those of the function being mapped. */
  #own: [Counter, number][] = [];
  readonly #ir: IrModule;
  readonly #places: Places;
  readonly #noReturnCalls: NoReturnCalls;

  constructor(ir: IrModule, places: Places) {
    this.#ir = ir;
    this.#places = places;
    this.#noReturnCalls = new NoReturnCalls(ir);
  }

  /** Maps the function's lines and branches. Gives the counters that it needs, with their indices. */
  addFunction(fn: IrFunction): [Counter, number][] {
    const place = this.#places.ofFunction(fn);
    if (!place || this.#ir.attributesOf(fn).includes('naked')) return [];
    const blocks = blocksOf(this.#ir, fn);
    this.#own = [];
    const definitions = definitionsIn(blocks);
    const flows = flowThrough(blocks, (instruction) => this.#noReturnCalls.mayLeave(instruction, definitions));
    if (!isWrapped(this.#ir, fn)) {
      const calls = this.#formula(flows.get(blocks[0]!)!.runs[0]!);
      this.#mappingOf(place).functions.push({ name: nameAsWritten(fn.name), line: place.line, calls });
    }
    if (isWrapper(this.#ir, fn)) return this.#own;
    this.#lines(flows);
    for (const [block, flow] of flows) this.#branches(block, flow, blocks, definitions);
    return this.#own;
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
        ways = (areSwapped(targets) ? targets.reverse() : targets).map((label) => ({ sum: exits!.get(label)! }));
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
    [...sum].map(([counter, factor]) => [getOrCreate(this.counters, counter, () => this.#number(counter)), factor]);

  #number(counter: Counter): number {
    this.#own.push([counter, this.counters.size]);
    return this.counters.size;
  }

  #mappingOf({ file }: Place): FileMapping {
    return (this.files[file] ??= { lines: [], functions: [], branches: [] });
  }
}

/** The blocks of loops, and those of the functions that such blocks call. */
function repeatingBlocks(ir: IrModule): Set<IrBlock> {
  const blocks = new Set([...ir.functions.values()].flatMap((fn) => [...loopBlocksIn(blocksOf(ir, fn))]));
  for (const { instructions } of blocks) {
    const callees = instructions.flatMap((one) => ir.functions.get(calledNameOf(one)?.slice(1) ?? '') ?? []);
    for (const callee of callees) blocksOf(ir, callee).forEach((block) => blocks.add(block));
  }
  return blocks;
}

export interface CounterNotes {
  readonly mapping: CoverageMapping;
  /** The counters that may end up inside a loop, and those at the start of a function. */
  readonly inLoops: ReadonlySet<number>;
  readonly entries: ReadonlySet<number>;
  /** Those of the functions that are spared. */
  readonly unmarked: readonly number[];
}

/** The functions that have one of the `spared` lines get no markers. Counters have the same numbers whatever is spared. */
export const markingCounters = (spared: readonly SourceLine[]): IrPass<CounterNotes> => ({
  key: `counters${spared.map(({ file, line }) => ` less ${file}:${line}`).join('')}`,
  wholeFile: true,
  run(ir, { index: unit, isSystemHeader }) {
    const places = new Places(ir, isSystemHeader);
    const builder = new MappingBuilder(ir, places);
    const probes = new Map<IrFunction, Probe[]>();
    const repeating = repeatingBlocks(ir);
    const [inLoops, entries, unmarked] = [new Set<number>(), new Set<number>(), new Array<number>()];
    const isSpared = (fn: IrFunction): boolean =>
      spared.some(({ file, line }) =>
        ir.lines.slice(fn.start + 1, fn.end).some((instruction) => {
          const place = places.of(instruction);
          // A record has the path as clang was given it.
          return place?.line === line && basename(place.file) === basename(file);
        }),
      );
    for (const fn of ir.functions.values()) {
      const counters = builder.addFunction(fn);
      if (isSpared(fn)) unmarked.push(...counters.splice(0).map(([, index]) => index));
      const own = counters.map(([at, index], order) => {
        if (repeating.has(at.block)) inLoops.add(index);
        // A function's first counter is that of its calls.
        if (order === 0) entries.add(index);
        const operands = at.condition ? [`i1 ${at.condition}`] : [];
        return { at, id: markerId(MarkerKind.COUNTER, unit, index), operands };
      });
      if (own.length > 0) probes.set(fn, own);
    }
    const mapping = { counters: builder.counters.size, files: builder.files };
    return { ir: withProbes(ir, probes), notes: { mapping, inLoops, entries, unmarked } };
  },
});

export const MARK_COUNTERS = markingCounters([]);
