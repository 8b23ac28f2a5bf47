/** What the linker does to functions of one name in several C files, which an edit to each file must not upset. */
import { basename } from 'node:path';
import { EbpftestError } from '../support/errors.js';
import { listOf } from '../support/names.js';
import type { CSource } from './c-source.js';
import { freeNodeNumber } from './ir/debug-info.js';
import { IrModule, returnTypeOf } from './ir/module.js';
import type { IrFunction } from './ir/module.js';
import { liveIn, mentionsBy } from './ir/references.js';
import { renameFunctions } from './passes/rename.js';

const namesOf = (units: readonly CSource[]): string => listOf(units.map(({ path }) => basename(path)));

/** Whether the linker keeps this function in favour of a weak one. */
const isStrong = (fn: IrFunction | undefined): boolean => fn !== undefined && !fn.weak && !fn.internal;

/** Two folders may hold files of one name. */
export function fileLabel(units: readonly CSource[], unit: CSource): string {
  const place = units.filter(({ path }) => basename(path) === basename(unit.path)).indexOf(unit);
  return `${basename(unit.path)}${place > 0 ? `#${place + 1}` : ''}`;
}

/** A function's name with its file's before it. */
export const qualifiedName = (units: readonly CSource[], unit: CSource, name: string): string =>
  `${fileLabel(units, unit)}:${name}`;

function definitionsOf(units: readonly CSource[], name: string): { defining: CSource[]; differ: boolean } {
  const functionIn = (c: CSource): IrFunction | undefined => c.ir().functions.get(name);
  const all = units.filter(functionIn);
  if (all.length <= 1) return { defining: all, differ: false };
  const used = all.filter((c) => liveIn(c.ir()).has(name));
  const defining = used.length > 0 ? used : all;
  const places = defining.map((c) => {
    const [ir, fn] = [c.ir(), functionIn(c)!];
    const node = ir.debugNodeOf(fn);
    // The linker makes one function of those that are not static.
    return fn.internal ? `${ir.fileOf(node)}:${ir.field(node, 'line')}` : '';
  });
  defining.sort((a, b) => Number(isStrong(functionIn(b))) - Number(isStrong(functionIn(a))));
  return { defining, differ: new Set(places).size > 1 };
}

/** How a test names this file's function: by itself, unless another file has a different one of that name. */
export const nameInTests = (units: readonly CSource[], unit: CSource, name: string): string =>
  definitionsOf(units, name).differ ? qualifiedName(units, unit, name) : name;

/**
 * The files whose function of this name counts, the one that the linker takes first. Several may have a copy of a
 * header's function. Throws if they use different functions of that name.
 */
export function unitsDefining(units: readonly CSource[], name: string): CSource[] {
  const { defining, differ } = definitionsOf(units, name);
  if (!differ) return defining;
  const choices = defining.map((c) => `'${qualifiedName(units, c, name)}'`);
  throw new EbpftestError(
    'ERR_CANNOT_MOCK',
    `${namesOf(defining)} each have a function named ${name}. Name the one that you mean: ${listOf(choices, 'or')}.`,
  );
}

/** Throws if a function that now takes its arguments in a pack is called from a file that knows nothing of that. */
export function checkPacked(units: readonly CSource[], name: string): void {
  const callers = units.filter((c) => {
    const ir = c.ir();
    return !ir.functions.has(name) && [...liveIn(ir)].some((user) => mentionsBy(ir, user).has(name));
  });
  if (callers.length === 0) return;
  throw new EbpftestError(
    'ERR_CANNOT_MOCK',
    `Cannot mock, spy on or call ${name}(): it takes a struct by value, and is called from another file, ${namesOf(callers)}. Choose a function that calls it.`,
  );
}

/**
 * The module in which each weak function that another file replaces is only declared. Edits make functions weak, and of
 * two weak ones the linker would take the first.
 */
export function withoutReplaced(ir: IrModule, others: readonly IrModule[]): IrModule {
  const replaced = [...ir.functions.values()].filter(
    ({ name, weak }) => weak && others.some((other) => isStrong(other.functions.get(name))),
  );
  if (replaced.length === 0) return ir;
  const lines = [...ir.lines];
  let next = freeNodeNumber(ir);
  for (const fn of replaced) {
    const field = (name: string): string => `${name}: ${ir.field(ir.debugNodeOf(fn), name)}`;
    const parameters = fn.parameters.map(({ type }) => type).join(', ');
    lines.fill('', fn.start, fn.end + 1);
    lines[fn.start] = `declare !dbg !${next} ${returnTypeOf(fn)} @${fn.name}(${parameters})`;
    const fields = ['name', 'scope', 'file', 'line', 'type'].map(field).join(', ');
    lines.push(`!${next++} = !DISubprogram(${fields}, flags: DIFlagPrototyped, spFlags: DISPFlagOptimized)`);
  }
  return new IrModule(lines.join('\n'));
}

/** The module in which a static function that a test names, but that only another file uses, is out of the way. */
export function withoutNamesakes(
  ir: IrModule,
  unit: CSource,
  units: readonly CSource[],
  names: readonly string[],
): IrModule {
  const unused = names.filter((name) => ir.functions.get(name)?.internal && !unitsDefining(units, name).includes(unit));
  if (unused.length === 0) return ir;
  return new IrModule(renameFunctions(ir, Object.fromEntries(unused.map((name) => [name, `${name}_unused`]))));
}

/**
 * The module in which the debug information calls no function static that an edit has made weak. The linker wants a
 * global one in the BTF. Such a function is hidden, so libbpf makes it static again for the verifier.
 */
export function withLinkableFunctions(ir: IrModule): IrModule {
  const nodes = new Set([...ir.functions.values()].flatMap((fn) => (fn.internal ? [] : `${ir.debugNodeOf(fn)} =`)));
  const isOne = (line: string): boolean => line[0] === '!' && nodes.has(line.slice(0, line.indexOf('=') + 1));
  return new IrModule(
    ir.lines.map((line) => (isOne(line) ? line.replace('DISPFlagLocalToUnit | ', '') : line)).join('\n'),
  );
}
