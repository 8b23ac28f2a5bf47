/**
 * Gives entries their own copies of the functions that they reach. One more caller would change what clang inlines and
 * what it knows of a static function's arguments, and so change the programs.
 */
import { functionsUsedBy } from '../../ir/listing.js';
import { IrModule, isSubprogram } from '../../ir/module.js';
import type { IrFunction } from '../../ir/module.js';
import type { Entry } from './entries.js';
import { NodeCopier } from './nodes.js';
import { closure } from './origins.js';

const SUFFIX = '.called';

/** The `define` of a copy. An inlined one gets its arguments from its entry, constants included. */
function headOf(ir: IrModule, fn: IrFunction, inlined: boolean): string {
  const line = ir.lines[fn.start]!;
  const own = ir.attributesOf(fn).filter((attribute) => !/^(noinline|optnone|inlinehint)$/.test(attribute));
  const placeless = fn.suffix.replace(/ ?section "[^"]*"/, '');
  const suffix = inlined ? placeless.replace(/#\d+/, () => ['alwaysinline', ...own].join(' ')) : placeless;
  const parameters = line.slice(line.indexOf(`@${fn.name}(`), line.lastIndexOf(fn.suffix ? fn.suffix : '{'));
  return `define internal ${fn.result} ${parameters}${suffix} {`;
}

/** The functions in `shared` are not copied, so that a mock of one sees the entries' calls too. */
export function withCopies(ir: IrModule, entries: readonly Entry[], shared: readonly string[]): IrModule {
  const called = new Set(entries.map(({ name }) => name));
  // Clang assumes nothing about the callers of a global function, so that needs no copy. A weak one may be replaced.
  const needsCopy = (name: string): boolean => {
    const fn = ir.functions.get(name)!;
    if (shared.includes(name)) return false;
    return fn.internal || (called.has(name) && !fn.weak && isSubprogram(fn));
  };
  const ids = entries.map(({ id }) => id);
  const copied = closure(ids, (name) => functionsUsedBy(ir, name).filter(needsCopy));
  for (const id of ids) copied.delete(id);
  const redirect = (text: string): string =>
    text.replace(/"[^"]*"|@([\w.$-]+)/g, (whole, name) => (copied.has(name) ? whole + SUFFIX : whole));

  const lines = [...ir.lines];
  for (const { start, end } of ids.map((id) => ir.functions.get(id)!))
    for (let at = start + 1; at < end; at++) lines[at] = redirect(lines[at]!);
  const nodes = new NodeCopier(ir);
  for (const name of copied) {
    const fn = ir.functions.get(name)!;
    const text = [headOf(ir, fn, called.has(name)), ...ir.lines.slice(fn.start + 1, fn.end + 1)].join('\n');
    lines.push(nodes.copy(redirect(text), ir.debugNodeOf(fn)));
  }
  return new IrModule([...lines, ...nodes.lines, ''].join('\n'));
}
