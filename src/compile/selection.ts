/** Which functions of a spec's C files a load needs, and whether it pays to build only those. */
import { getOrCreate } from '../support/memo.js';
import { isSubprogram } from './ir/module.js';
import type { IrModule } from './ir/module.js';
import { isVisible, liveIn, mentionsBy, namedFrom } from './ir/references.js';

/**
 * The least work, in lines of IR after inlining, that is worth sparing clang: a second's or two. Below it the user's own
 * object serves, which is exact, and is shared by every selection.
 */
const WORTH_SPARING = 40_000;

/** For each module, the names of all that `roots` reach, also by way of the other modules and of program arrays. */
export function reachedIn(modules: readonly IrModule[], roots: readonly string[]): Set<string>[] {
  const shared = new Set<string>();
  for (;;) {
    const reached = modules.map((ir) =>
      namedFrom(ir, [...roots, ...[...shared].filter((name) => isVisible(ir, name))]),
    );
    const before = shared.size;
    modules.forEach((ir, index) => {
      for (const name of reached[index]!) if (isVisible(ir, name)) shared.add(name);
    });
    if (shared.size === before) return reached;
  }
}

const workLists = new WeakMap<IrModule, Map<string, number>>();

/** By each function that clang will emit, its lines once all that may be inlined is. */
function workIn(ir: IrModule): ReadonlyMap<string, number> {
  return getOrCreate(workLists, ir, () => {
    const sizes = new Map<string, number>();
    const inlined = new Set(
      [...ir.functions.values()]
        .filter((fn) => isSubprogram(fn) && !fn.weak && !ir.attributesOf(fn).includes('noinline'))
        .map(({ name }) => name),
    );
    const sizeOf = (name: string): number => {
      if (sizes.has(name)) return sizes.get(name)!;
      const { start, end } = ir.functions.get(name)!;
      let size = end - start;
      // Recursion must end.
      sizes.set(name, size);
      for (const [used, times] of mentionsBy(ir, name)) if (inlined.has(used)) size += times * sizeOf(used);
      sizes.set(name, size);
      return size;
    };
    const emitted = [...ir.functions.values()].filter(
      ({ name, internal }) => liveIn(ir).has(name) && (!internal || !inlined.has(name)),
    );
    return new Map(emitted.map(({ name }) => [name, sizeOf(name)]));
  });
}

/** Whether building only `kept` spares clang a good deal of its work on this module, and at least a third. */
export function isWorthPruning(ir: IrModule, kept: ReadonlySet<string>): boolean {
  let [all, spared] = [0, 0];
  for (const [name, work] of workIn(ir)) {
    all += work;
    if (!kept.has(name)) spared += work;
  }
  return spared >= WORTH_SPARING && spared >= all / 3;
}
