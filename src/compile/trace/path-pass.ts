/** The pass that marks each function's entry and each way of each branch in unoptimised IR, and maps what they mean. */
import { MarkerKind, markerId } from '../../object/marker.js';
import { getOrCreate } from '../../support/memo.js';
import { Places, areSwapped, isChoice, isWrapped, isWrapper } from '../instrument/places.js';
import type { Place } from '../instrument/places.js';
import { blocksOf, loopBlocksIn, sourcesIn, startOf, withProbes } from '../instrument/probes.js';
import type { Position, Probe } from '../instrument/probes.js';
import { NoReturnCalls, calledNameOf, definitionsIn, opcodeOf, successorsOf } from '../ir/blocks.js';
import type { IrBlock } from '../ir/blocks.js';
import { isSubprogram } from '../ir/module.js';
import type { IrFunction, IrModule } from '../ir/module.js';
import type { IrPass, Unit } from '../pass.js';
import { nameAsWritten } from '../passes/rename.js';
import { Comparisons } from './comparisons.js';
import type { Found } from './comparisons.js';
import type { PathBlock, PathFunction, PathMap, PathSite, Step } from './path-map.js';
import { ValueSources, valuesAfter } from './value-sources.js';
import { DebugTypes, ValueTypes } from './value-types.js';

/** What the functions of one C file share. */
class Module {
  readonly sites: PathSite[] = [];
  readonly places: Places;
  readonly types: DebugTypes;
  readonly noReturnCalls: NoReturnCalls;
  /** A helper is declared as a pointer whose value is its number. */
  readonly #helpers = new Map<string, number>();
  readonly #repeating = new Map<string, boolean>();
  readonly #makesCalls = new Map<string, boolean>();

  constructor(
    readonly ir: IrModule,
    readonly unit: Unit,
    readonly withOperands: boolean,
  ) {
    this.places = new Places(ir, unit.isSystemHeader);
    this.types = new DebugTypes(ir);
    this.noReturnCalls = new NoReturnCalls(ir);
    for (const line of ir.lines) {
      const [, name, number] = (line[0] === '@' && /^(@\S+) = .* inttoptr \(i64 (\d+) to /.exec(line)) || [];
      if (name) this.#helpers.set(name, Number(number));
    }
  }

  isTraced(fn: IrFunction): boolean {
    return this.places.ofFunction(fn) !== undefined && !this.ir.attributesOf(fn).includes('naked');
  }

  /** What a call leads to. Gives `null` for what is no call in the object, such as an intrinsic. */
  calleeOf(instruction: string, definitions: ReadonlyMap<string, string>): string | number | undefined | null {
    if (opcodeOf(instruction) !== 'call') return null;
    if (/ asm /.test(instruction))
      return /call/.test(instruction.slice(instruction.indexOf(' asm '))) ? undefined : null;
    const callee = calledNameOf(instruction);
    if (!callee) return Number(/ inttoptr \(i64 (\d+) to /.exec(instruction)?.[1]) || undefined;
    if (callee[0] === '%') return this.#helpers.get(/ (@[^ ,]+),/.exec(definitions.get(callee) ?? '')?.[1] ?? '');
    const fn = this.ir.functions.get(callee.slice(1));
    if (!fn || this.isTraced(fn)) return callee.startsWith('@llvm.') ? null : callee.slice(1);
    return this.#callsAnything(fn) ? undefined : null;
  }

  /** Whether a call can log so much that the log loses the call's start, and with it the place to go on from. */
  mayRunLong(instruction: string): boolean {
    const used = opcodeOf(instruction) === 'call' ? [...instruction.matchAll(/@([\w.$-]+)(\(?)/g)] : [];
    return used.some(([, name, isCalled]) => {
      const fn = this.ir.functions.get(name!);
      return fn !== undefined && (!isCalled || this.#repeats(fn));
    });
  }

  #repeats(fn: IrFunction): boolean {
    return getOrCreate(this.#repeating, fn.name, () => {
      this.#repeating.set(fn.name, true);
      const blocks = blocksOf(this.ir, fn);
      return (
        loopBlocksIn(blocks).size > 0 ||
        blocks.some(({ instructions }) => instructions.some((one) => this.mayRunLong(one)))
      );
    });
  }

  #callsAnything(fn: IrFunction): boolean {
    return getOrCreate(this.#makesCalls, fn.name, () => {
      this.#makesCalls.set(fn.name, true);
      const blocks = blocksOf(this.ir, fn);
      const definitions = definitionsIn(blocks);
      return blocks.some(({ instructions }) => instructions.some((one) => this.calleeOf(one, definitions) !== null));
    });
  }
}

class FunctionMapper {
  readonly probes: Probe[] = [];
  readonly #module: Module;
  readonly #blocks: readonly IrBlock[];
  readonly #indexes: ReadonlyMap<string, number>;
  readonly #sources: ReadonlyMap<string, readonly IrBlock[]>;
  readonly #looping: ReadonlySet<IrBlock>;
  readonly #definitions: ReadonlyMap<string, string>;
  readonly #comparisons: Comparisons;
  readonly #values: ValueSources;
  readonly #fn: PathFunction & { blocks: PathBlock[] };

  constructor(module: Module, fn: IrFunction) {
    const { ir, places, withOperands } = module;
    const blocks = blocksOf(ir, fn);
    this.#module = module;
    this.#blocks = blocks;
    this.#indexes = new Map(blocks.map(({ label }, index) => [label, index]));
    this.#sources = sourcesIn(blocks);
    this.#looping = loopBlocksIn(blocks);
    this.#definitions = definitionsIn(blocks);
    const types = new ValueTypes(module.types, blocks, this.#definitions);
    this.#comparisons = new Comparisons(blocks, this.#definitions, { places, types, withOperands });
    const name = nameAsWritten(isWrapped(ir, fn) ? fn.name.slice(4) : fn.name);
    const parameters = valuesAfter(`@${fn.name}`, ir.lines[fn.start]!);
    this.#values = new ValueSources(blocks, this.#definitions, parameters);
    const { variables, exposed } = this.#values;
    this.#fn = {
      id: fn.name,
      name,
      isProgram: !isSubprogram(fn),
      isWrapper: isWrapper(ir, fn),
      parameters,
      variables,
      exposed,
      blocks: [],
    };

    this.#mark(startOf(blocks[0]!), { kind: 'entry', block: 0, step: 0 });
    blocks.forEach((block, index) => {
      const steps = this.#stepsOf(block, index);
      const next = this.#nextOf(block, { block: index, step: steps.length });
      this.#fn.blocks.push({ steps, next, ...this.#endOf(block) });
    });
  }

  #endOf({ instructions }: IrBlock): Pick<PathBlock, 'successors' | 'source' | 'place'> {
    const terminator = instructions.at(-1)!;
    const [, opcode, value] = /^(ret|br(?= i1 )|switch) .*?(\S+)(?:,|$)/.exec(terminator) ?? [];
    const hasValue = value && (opcode === 'ret' ? value !== 'void' : isChoice(value, this.#definitions));
    const { places } = this.#module;
    // A branch is placed where its statement starts, and its comparison may be on a later line.
    const decider = value && this.#definitions.get(this.#comparisons.rootOf(value).root);
    const place = opcode === 'ret' ? places.ofCode(terminator) : (places.of(decider ?? '') ?? places.of(terminator));
    return {
      successors: successorsOf(terminator).map((label) => this.#indexes.get(label)!),
      source: hasValue ? this.#values.of(value) : undefined,
      place: this.#fn.isWrapper ? undefined : place,
    };
  }

  #callStep(instruction: string, callee: string | number | undefined, place: Place | undefined): Step {
    const args = typeof callee === 'string' ? valuesAfter(`@${callee}`, instruction) : [];
    const result = /^%\S+/.exec(instruction)?.[0] ?? '';
    return {
      kind: 'call',
      callee,
      place,
      result,
      args: args.map((value) => ({ source: this.#values.of(value), spelling: this.#values.spellingOf(value) })),
    };
  }

  #mark(at: Position, site: Omit<PathSite, 'fn' | 'operands' | 'comparison'>, found?: Found): number {
    const { sites, unit } = this.#module;
    const operands = found?.operands ?? [];
    this.probes.push({ at, id: markerId(MarkerKind.PATH, unit.index, sites.length), operands });
    return sites.push({ ...site, fn: this.#fn, comparison: found?.comparison, operands: operands.length }) - 1;
  }

  #stepsOf(block: IrBlock, index: number): Step[] {
    const { places, noReturnCalls } = this.#module;
    const steps: Step[] = [];
    const point = (at: Position, found?: Found): void => {
      const site = this.#mark(at, { kind: 'point', block: index, step: steps.length }, found);
      steps.push({ kind: 'site', site });
    };
    // No marker can stand on the ways of an `asm goto`.
    const sources = this.#sources.get(block.label) ?? [];
    if (sources.some(({ instructions }) => opcodeOf(instructions.at(-1)!) === 'callbr')) point(startOf(block));
    const condition = /^br i1 (%[^,]+),/.exec(block.instructions.at(-1)!)?.[1];
    const onWays = condition && this.#definitions.get(this.#comparisons.rootOf(condition).root);
    let last: Step | undefined;
    block.instructions.forEach((instruction, at) => {
      const place = this.#fn.isWrapper ? undefined : places.ofCode(instruction);
      if (place && !(last?.kind === 'line' && last.place.line === place.line && last.place.file === place.file))
        steps.push((last = { kind: 'line', place }));
      const cleanup = /^store i32 (\d+), \S+ %cleanup\.dest\.slot/.exec(instruction)?.[1];
      if (cleanup) steps.push({ kind: 'cleanup', value: Number(cleanup) });
      const callee = this.#module.calleeOf(instruction, this.#definitions);
      if (callee !== null) steps.push(this.#callStep(instruction, callee, place));
      const isTraced = typeof callee === 'string' && this.#module.ir.functions.has(callee);
      const write = cleanup ? undefined : this.#values.writeOf(instruction, place, isTraced);
      if (write) steps.push(write);
      const found = instruction === onWays || this.#fn.isWrapper ? undefined : this.#comparisons.ofValue(instruction);
      if (found || this.#module.mayRunLong(instruction) || noReturnCalls.mayLeave(instruction, this.#definitions))
        point({ block, before: at + 1 }, found);
    });
    return steps;
  }

  #nextOf(block: IrBlock, end: Pick<PathSite, 'block' | 'step'>): PathBlock['next'] {
    const terminator = block.instructions.at(-1)!;
    const opcode = opcodeOf(terminator);
    const indexOf = (label: string): number => this.#indexes.get(label)!;
    if (opcode === 'ret') return 'return';
    if (opcode !== 'br' && opcode !== 'switch') return 'branch';
    const targets = successorsOf(terminator);
    if (targets.length === 1) return indexOf(targets[0]!);
    if (terminator.startsWith('switch i32 %cleanup.dest')) {
      const cases = [...terminator.matchAll(/ i32 (\d+), label %(\S+)/g)];
      return {
        kind: 'cleanup',
        cases: new Map(cases.map(([, value, label]) => [Number(value), indexOf(label!)])),
        otherwise: indexOf(targets[0]!),
      };
    }
    const { found, firstOutcome } = this.#decisionOf(terminator, targets);
    const isJoin = (to: string): boolean => this.#sources.get(to)!.length > 1;
    // In a loop, the log would not show in which round the marked way was taken.
    const saves = !this.#module.withOperands && targets.length === 2 && !this.#looping.has(block);
    const unmarked = saves ? (targets.findLast(isJoin) ?? targets[1]) : undefined;
    let next: PathBlock['next'] = 'branch';
    targets.forEach((to, index) => {
      const way = {
        kind: 'way',
        ...end,
        to: indexOf(to),
        outcome: index === 0 ? firstOutcome : !firstOutcome,
      } as const;
      if (to !== unmarked) this.#mark(isJoin(to) ? { block, to } : startOf(this.#blocks[way.to]!), way, found);
      else next = { kind: 'unmarked', way: { ...way, fn: this.#fn, comparison: found?.comparison, operands: 0 } };
    });
    return next;
  }

  /** `firstOutcome` is what the comparison gave if the first target is taken. A `switch` has its default first. */
  #decisionOf(terminator: string, targets: readonly string[]): { found: Found | undefined; firstOutcome: boolean } {
    const place = this.#fn.isWrapper ? undefined : this.#module.places.of(terminator);
    const condition = /^br i1 (%[^,]+),/.exec(terminator)?.[1];
    if (!condition || !place) return { found: this.#comparisons.ofSwitch(terminator, place), firstOutcome: false };
    const { root, inverted } = this.#comparisons.rootOf(condition);
    const found = this.#comparisons.ofBranch(root, inverted !== areSwapped(targets), place);
    return { found, firstOutcome: inverted === (found?.reversed ?? false) };
  }
}

function pathPass(withOperands: boolean): IrPass<PathMap> {
  return {
    key: withOperands ? 'path and operands' : 'path',
    run(ir, unit) {
      const module = new Module(ir, unit, withOperands);
      const traced = [...ir.functions.values()].filter((fn) => module.isTraced(fn));
      const probes = new Map(traced.map((fn) => [fn, new FunctionMapper(module, fn).probes]));
      return { ir: withProbes(ir, probes), notes: module.sites };
    },
  };
}

/** Its markers also take the operands of comparisons, which clang must then keep in registers. */
export const MARK_PATH_AND_OPERANDS = pathPass(true);
/** It leaves one way of most branches unmarked, which costs the verifier far less. */
export const MARK_PATH = pathPass(false);
