/** The variables of a module, and which of its functions and variables name which. */
import { getOrCreate } from '../../support/memo.js';
import { lengthOfType, splitOutside, unquote } from './module.js';
import type { IrFunction, IrModule } from './module.js';

export interface IrVariable {
  readonly name: string;
  /** The number of its line. */
  readonly line: number;
  /** `private` is for what clang makes up, such as strings, and `external` for a variable that is only declared. */
  readonly linkage: 'private' | 'internal' | 'external' | 'global';
  readonly constant: boolean;
  readonly section: string | undefined;
}

const GLOBAL = /@("[^"]*"|[\w.$-]+)|"[^"]*"/g;
const VARIABLE = /^@("[^"]*"|[\w.$-]+) = ((?:[\w()]+ )*?)(global|constant|alias) /;

const variableLists = new WeakMap<IrModule, Map<string, IrVariable>>();

/** Aliases are among them. */
export function variablesIn(ir: IrModule): ReadonlyMap<string, IrVariable> {
  return getOrCreate(variableLists, ir, () => {
    const variables = new Map<string, IrVariable>();
    ir.lines.forEach((text, line) => {
      const [, name, words = '', kind] = (text[0] === '@' && VARIABLE.exec(text)) || [];
      if (name === undefined) return;
      const first = words.replace('extern_weak', 'external').split(' ')[0];
      const linkage = first === 'private' || first === 'internal' || first === 'external' ? first : 'global';
      const section = /, section ("[^"]*")/.exec(text)?.[1];
      variables.set(name, { name, line, linkage, constant: kind === 'constant', section: section && unquote(section) });
    });
    return variables;
  });
}

/** The variable's type, and the number of its address space if that is not the default. */
export function typeOfVariable(ir: IrModule, { line }: IrVariable): { type: string; addressSpace?: string } {
  const text = ir.lines[line]!;
  const [head, , words] = VARIABLE.exec(text)!;
  const parts = splitOutside(splitOutside(text.slice(head.length), ',').parts[0]!, ' ').parts;
  return { type: parts.slice(0, lengthOfType(parts)).join(' '), addressSpace: /addrspace\((\d+)\)/.exec(words!)?.[1] };
}

export const bodyOf = (ir: IrModule, { start, end }: IrFunction): readonly string[] => ir.lines.slice(start + 1, end);

/** The functions and variables that a line names, without their `@`. */
export const globalsIn = (line: string): string[] =>
  line.includes('@') ? [...line.matchAll(GLOBAL)].flatMap(([, name]) => name ?? []) : [];

const mentionLists = new WeakMap<IrModule, Map<string, ReadonlyMap<string, number>>>();

/** What a function's body or a variable's initialiser names, and how many times. */
export function mentionsBy(ir: IrModule, name: string): ReadonlyMap<string, number> {
  const known = getOrCreate(mentionLists, ir, () => new Map<string, ReadonlyMap<string, number>>());
  return getOrCreate(known, name, () => {
    const [fn, variable] = [ir.functions.get(name), variablesIn(ir).get(name)];
    const names = fn ? bodyOf(ir, fn).flatMap(globalsIn) : globalsIn(variable ? ir.lines[variable.line]! : '').slice(1);
    const counts = new Map<string, number>();
    for (const used of names) if (!used.startsWith('llvm.')) counts.set(used, (counts.get(used) ?? 0) + 1);
    return counts;
  });
}

/** `roots` and all that they name, directly or not. */
export function namedFrom(ir: IrModule, roots: Iterable<string>): Set<string> {
  const found = new Set(roots);
  for (const name of found) for (const used of mentionsBy(ir, name).keys()) found.add(used);
  return found;
}

/** Whether other files can name it. */
export function isVisible(ir: IrModule, name: string): boolean {
  const linkage = variablesIn(ir).get(name)?.linkage;
  return linkage !== 'internal' && linkage !== 'private' && !ir.functions.get(name)?.internal;
}

const liveSets = new WeakMap<IrModule, Set<string>>();

/** All that the user's own build starts from. The IR also has the static functions and variables that nothing uses. */
export function liveIn(ir: IrModule): ReadonlySet<string> {
  return getOrCreate(liveSets, ir, () => {
    const variables = [...variablesIn(ir).values()].filter(({ linkage }) => linkage === 'global');
    const functions = [...ir.functions.values()].filter(({ internal }) => !internal);
    return namedFrom(
      ir,
      [...variables, ...functions].map(({ name }) => name),
    );
  });
}

/** The module's lines, in which the optimiser must keep these, each given as a constant of the type `i8*` or `ptr`. */
export function markingUsed(ir: IrModule, constants: readonly string[]): string[] {
  const lines = [...ir.lines];
  if (constants.length === 0) return lines;
  const pointer = ir.pointerTo('i8');
  const at = variablesIn(ir).get('llvm.compiler.used')?.line;
  const [, count = '0', old] = /\[(\d+) x [^\]]*\] \[(.*)\], section/.exec(lines[at ?? -1] ?? '') ?? [];
  const items = [old ?? [], constants.map((constant) => `${pointer} ${constant}`)].flat().join(', ');
  const type = `[${Number(count) + constants.length} x ${pointer}]`;
  lines[at ?? lines.length] = `@llvm.compiler.used = appending global ${type} [${items}], section "llvm.metadata"`;
  return lines;
}

/** The address of a function or variable of this type, as `markingUsed()` takes it. */
export function untypedAddress(ir: IrModule, name: string, type: string, addressSpace?: string): string {
  if (addressSpace) return `addrspacecast (ptr addrspace(${addressSpace}) @${name} to ptr)`;
  return ir.pointerTo('i8') === 'ptr' ? `@${name}` : `bitcast (${type}* @${name} to i8*)`;
}
