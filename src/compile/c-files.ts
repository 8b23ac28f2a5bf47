/** A spec's C files together, and the objects that they make for one request: pruned, edited and compiled. */
import type { BpfObject } from '../object/model.js';
import { readObject } from '../object/read.js';
import { cachedResult } from '../support/cache-results.js';
import { withErrorContext } from '../support/errors.js';
import { BoundedMap, getOrCreate, lazy } from '../support/memo.js';
import type { CSource } from './c-source.js';
import { CompileError } from './clang/driver.js';
import { isSubprogram } from './ir/module.js';
import type { IrModule } from './ir/module.js';
import { checkPacked, withLinkableFunctions, withoutNamesakes, withoutReplaced } from './linkage.js';
import type { BuildRequest, IrPass, PassResult } from './pass.js';
import { inliningToPin, pinInlining } from './passes/inlining.js';
import { keepInnerMapTypes } from './passes/inner-maps.js';
import { prune, standInForPruned } from './passes/prune.js';
import { isWorthPruning, reachedIn } from './selection.js';

export interface CompiledFiles {
  /** One for each file. */
  readonly objects: readonly Uint8Array[];
  /** The programs that may be there in name only, or lack a function of another file. */
  readonly omitted: ReadonlySet<string>;
  readonly packs: ReadonlyMap<string, number>;
  /** By a pass's key, its notes on each file. */
  readonly notes: ReadonlyMap<string, readonly unknown[]>;
}

/** The functions to keep, as a set for each file. */
type Selection = readonly ReadonlySet<string>[];

const programsIn = (ir: IrModule): string[] =>
  [...ir.functions.values()].filter((fn) => !isSubprogram(fn) && !fn.internal).map(({ name }) => name);

export class CFiles {
  readonly units: readonly CSource[];
  readonly #alsoNeeded: () => readonly string[];
  readonly #wholeFileResults = new BoundedMap<string, PassResult<unknown>>(16);

  /** `alsoNeeded` gives the names that the objects which these files are linked with refer to. */
  constructor(units: readonly CSource[], alsoNeeded: () => readonly string[]) {
    this.units = units;
    this.#alsoNeeded = alsoNeeded;
  }

  /** Changes with anything that a build depends on, but for its request. */
  readonly identity = lazy(() => [this.units.map((c) => c.frontEnd().identity), this.#alsoNeeded()]);

  /** Whether it pays to build just these programs. Passes have no say, so an edited build is pruned as its original is. */
  prunesTo(programs: readonly string[]): boolean {
    try {
      return cachedResult(
        () => ['prunes', this.identity(), programs],
        () => this.#filesToPrune(programs).includes(true),
      );
    } catch (error) {
      // The IR has unused functions too, so the user's own build may succeed. If not, its error is the one to show.
      if (error instanceof CompileError) return false;
      throw error;
    }
  }

  /** With `programs` in the request, the others are left out. */
  compile(request: BuildRequest): CompiledFiles {
    const { programs, passes = [] } = request;
    const make = (): CompiledFiles =>
      this.#compile(request, programs && this.#select([...programs, ...passes.flatMap(({ keeps }) => keeps ?? [])]));
    // What such a pass notes is shared by all selections, and a copy from the disk would not be.
    if (passes.some(({ wholeFile }) => wholeFile)) return make();
    return cachedResult(() => ['objects', this.identity(), programs, passes.map(({ key }) => key)], make);
  }

  #select(roots: readonly string[]): Selection {
    return reachedIn(this.#modules(), [...roots, ...this.#alsoNeeded()]);
  }

  /** Each file is judged alone: a small one's own object serves every selection, and a pruned one only this. */
  #filesToPrune(programs: readonly string[]): boolean[] {
    return this.#select(programs).map((kept, index) => isWorthPruning(this.units[index]!.ir(), kept));
  }

  #compile(request: BuildRequest, selection: Selection | undefined): CompiledFiles {
    const { programs, passes = [] } = request;
    const prunes = programs ? this.#filesToPrune(programs) : [];
    const packs = new Map<string, number>();
    const notes = new Map<string, unknown[]>();
    const several = this.units.length > 1;
    const named = passes.flatMap(({ keeps }) => keeps ?? []);
    const objects = this.units.map((c, index) => {
      const kept = prunes[index] ? selection![index] : undefined;
      const unit = { path: c.path, index, isSystemHeader: c.isSystemHeader };
      let ir = c.ir();
      const take = ({ key }: IrPass, result: PassResult<unknown>): void => {
        ir = result.ir;
        if (result.notes !== undefined) getOrCreate(notes, key, () => []).push(result.notes);
        for (const [name, slots] of result.packs ?? []) packs.set(name, slots);
      };

      const history: unknown[] = [index];
      for (const pass of passes.filter(({ wholeFile }) => wholeFile)) {
        history.push(pass.key);
        take(
          pass,
          getOrCreate(this.#wholeFileResults, JSON.stringify(history), () => pass.run(ir, unit)),
        );
      }
      if (kept) ir = prune(ir, ir === c.ir() ? kept : this.#withAdded(c.ir(), ir, kept));
      const [pruned, undecided] = [ir, passes.length > 0 ? inliningToPin(ir) : []];
      if (undecided.length > 0) ir = pinInlining(ir, undecided, this.#original(index, kept && programs, undecided));
      const pinned = ir;
      if (several && passes.length > 0)
        ir = withoutNamesakes(withoutReplaced(ir, this.#modules()), c, this.units, named);
      for (const pass of passes.filter(({ wholeFile }) => !wholeFile)) take(pass, pass.run(ir, unit));
      if (!kept && ir === pinned && pruned === c.ir()) return c.object().bytes;
      if (several) ir = withLinkableFunctions(ir);
      return c.assemble(keepInnerMapTypes(kept ? standInForPruned(c.ir(), kept, ir) : ir).lines.join('\n'));
    });
    for (const name of several ? packs.keys() : []) checkPacked(this.units, name);
    const omitted = this.units.flatMap((c, index) =>
      selection ? programsIn(c.ir()).filter((name) => !selection[index]!.has(name)) : [],
    );
    return { objects, omitted: new Set(omitted), packs, notes };
  }

  /** `programs`, and one more that reaches this function if none of them does. */
  withCallerOf(name: string, programs: readonly string[]): readonly string[] {
    const modules = this.#modules();
    const reaches = (roots: readonly string[]): boolean => reachedIn(modules, roots).some((all) => all.has(name));
    const caller = reaches(programs) ? undefined : modules.flatMap(programsIn).find((program) => reaches([program]));
    return caller ? [...programs, caller] : programs;
  }

  #modules(): IrModule[] {
    return this.units.map((c) => c.ir());
  }

  /** `kept`, and the functions that a pass has added to `whole` to make `edited`, as far as those in `kept` use them. */
  #withAdded(whole: IrModule, edited: IrModule, kept: ReadonlySet<string>): Set<string> {
    const [reached] = reachedIn([edited], [...kept]);
    return new Set([...reached!].filter((name) => kept.has(name) || !whole.functions.has(name)));
  }

  /** The user's own object of one file, with enough of its programs to show how clang inlines these functions. */
  #original(index: number, programs: readonly string[] | undefined, functions: readonly string[]): BpfObject {
    const c = this.units[index]!;
    const roots = programs && functions.reduce((before, name) => this.withCallerOf(name, before), programs);
    const bytes = roots ? this.compile({ programs: roots }).objects[index]! : c.object().bytes;
    return withErrorContext(`Cannot open ${c.path}`, () => readObject(bytes));
  }
}
