/**
 * Takes the code of the programs that a load leaves out from a file's IR, and has the optimiser treat the rest as if
 * that code were still there.
 */
import { getOrCreate } from '../../support/memo.js';
import { IrModule, isSubprogram, returnTypeOf } from '../ir/module.js';
import type { IrFunction } from '../ir/module.js';
import {
  bodyOf,
  globalsIn,
  liveIn,
  markingUsed,
  mentionsBy,
  namedFrom,
  typeOfVariable,
  untypedAddress,
  variablesIn,
} from '../ir/references.js';
import type { IrVariable } from '../ir/references.js';

/**
 * The module in which only the functions in `kept` have their bodies. The other programs stay, for their names and
 * types, as do functions that a table names. They return an unset register, so no verifier would take one.
 */
export function prune(ir: IrModule, kept: ReadonlySet<string>): IrModule {
  const inTables = new Set([...variablesIn(ir).keys()].flatMap((name) => [...mentionsBy(ir, name).keys()]));
  const pieces: (readonly string[])[] = [];
  let from = 0;
  for (const fn of ir.functions.values()) {
    if (kept.has(fn.name)) continue;
    pieces.push(ir.lines.slice(from, fn.start));
    from = fn.end + 1;
    if (isSubprogram(fn) && !inTables.has(fn.name)) continue;
    const result = returnTypeOf(fn);
    // With these, the optimiser would take the body for unreachable, and emit nothing.
    const head = ir.lines[fn.start]!.replace(/\b(noundef|nonnull) /g, '').replace(/\) #\d+/, ') nounwind');
    pieces.push([head, 'entry:', `  ret ${result === 'void' ? result : `${result} undef`}`, '}']);
  }
  return new IrModule([...pieces, ir.lines.slice(from)].flat().join('\n'));
}

/** What code does with a variable: read all of it, read a part by its address, or anything that may change it. */
const Use = { READS: 1, INDEXES: 2, READS_VOLATILE: 4, CHANGES: 8 } as const;

const useLists = new WeakMap<IrFunction, Map<string, number>>();

function usesBy(ir: IrModule, fn: IrFunction): ReadonlyMap<string, number> {
  return getOrCreate(useLists, fn, () => {
    const uses = new Map<string, number>();
    /** The variable that each register points into. */
    const pointers = new Map<string, string>();
    const isStatic = (name: string): boolean => variablesIn(ir).get(name)?.linkage === 'internal';
    for (const line of bodyOf(ir, fn)) {
      const registers = pointers.size > 0 ? (line.match(/%[\w.$-]+/g) ?? []) : [];
      const names = [...globalsIn(line).filter(isStatic), ...registers.flatMap((one) => pointers.get(one) ?? [])];
      if (names.length === 0) continue;
      const [, result, opcode] = /^\s*(%\S+) = (load volatile|load|getelementptr|bitcast) /.exec(line) ?? [];
      const derives = opcode === 'getelementptr' || opcode === 'bitcast';
      const use = derives ? Use.INDEXES : !opcode ? Use.CHANGES : opcode === 'load' ? Use.READS : Use.READS_VOLATILE;
      if (derives) pointers.set(result!, names[0]!);
      for (const name of names) uses.set(name, (uses.get(name) ?? 0) | use);
    }
    return uses;
  });
}

function usesAmong(ir: IrModule, functions: readonly IrFunction[]): Map<string, number> {
  const all = new Map<string, number>();
  for (const fn of functions) for (const [name, use] of usesBy(ir, fn)) all.set(name, (all.get(name) ?? 0) | use);
  return all;
}

/**
 * The static variables and externs that only the pruned code may have kept in the object. Left alone, the optimiser
 * would drop them, or fold their first values into the code that remains. `frozen` ones are changed by no code at all.
 */
function variablesToKeep(
  ir: IrModule,
  pruned: readonly IrFunction[],
  live: readonly IrFunction[],
): { variable: IrVariable; frozen: boolean }[] {
  const [byPruned, byAny] = [usesAmong(ir, pruned), usesAmong(ir, live)];
  const named = new Set(pruned.flatMap(({ name }) => [...mentionsBy(ir, name).keys()]));
  const inTables = new Set([...variablesIn(ir).keys()].flatMap((name) => [...mentionsBy(ir, name).keys()]));
  return [...variablesIn(ir).values()].flatMap((variable) => {
    const { name, linkage, constant, section, line } = variable;
    if (linkage === 'external') return section === '.kconfig' && named.has(name) ? [{ variable, frozen: false }] : [];
    const use = byPruned.get(name) ?? 0;
    const frozen = !((byAny.get(name) ?? 0) & (Use.CHANGES | Use.READS_VOLATILE)) && !inTables.has(name);
    // A helper's pointer, or a table of addresses, must be folded into the code. A format of printk is no variable.
    const mustFold = name.includes('.___') || mentionsBy(ir, name).size > 0 || ir.lines[line]!.includes(' inttoptr ');
    if (use <= Use.READS || ((constant || frozen) && mustFold)) return [];
    return [{ variable, frozen: frozen && !constant }];
  });
}

/**
 * A caller that the optimiser sees and then discards, as it does any `available_externally` function. Clang inlines a
 * static function that has one caller whatever its size, and fits it to the arguments that its callers pass.
 */
function phantomCaller(fn: IrFunction): { name: string; type: string; text: string } {
  const name = `ebpftest.calls.${fn.name}`;
  const result = returnTypeOf(fn);
  const types = fn.parameters.map(({ type }) => type);
  const list = fn.parameters.map(({ type, attributes }, i) => `${type} ${attributes} %a${i}`).join(', ');
  const call = `call ${result} @${fn.name}(${list})`;
  const body = result === 'void' ? `  ${call}\n  ret void` : `  %r = ${call}\n  ret ${result} %r`;
  const text = `define available_externally ${result} @${name}(${list}) noinline nounwind {\nentry:\n${body}\n}`;
  return { name, type: `${result} (${types.join(', ')})`, text };
}

/**
 * Gives `edited`, which was pruned from `whole` down to `kept`, what the pruned code meant to the optimiser: its uses of
 * static variables, and its calls of static functions.
 */
export function standInForPruned(whole: IrModule, kept: ReadonlySet<string>, edited: IrModule): IrModule {
  const live = [...whole.functions.values()].filter(({ name }) => liveIn(whole).has(name));
  const pruned = live.filter(({ name }) => !kept.has(name));
  const isOpen = (name: string): boolean => {
    const fn = edited.functions.get(name);
    return !!fn?.internal && !edited.attributesOf(fn).includes('alwaysinline');
  };
  const callers = [...new Set(pruned.flatMap(({ name }) => [...mentionsBy(whole, name).keys()]))]
    .flatMap((name) => (kept.has(name) ? (edited.functions.get(name) ?? []) : []))
    .filter((fn) => fn.internal && !fn.variadic && !fn.name.startsWith('"'))
    .filter((fn) => [...namedFrom(edited, [fn.name])].some(isOpen))
    .map(phantomCaller);

  const variables = variablesToKeep(whole, pruned, live).flatMap(({ variable: { name }, frozen }) => {
    const variable = variablesIn(edited).get(name);
    return variable ? [{ variable, frozen, ...typeOfVariable(edited, variable) }] : [];
  });
  const lines = markingUsed(edited, [
    ...callers.map(({ name, type }) => untypedAddress(edited, name, type)),
    ...variables.map(({ variable, type, addressSpace }) => untypedAddress(edited, variable.name, type, addressSpace)),
  ]);
  for (const { variable, frozen } of variables) {
    if (frozen) lines[variable.line] = lines[variable.line]!.replace(' global ', ' constant ');
  }
  return new IrModule([...lines, ...callers.map(({ text }) => text)].join('\n'));
}
