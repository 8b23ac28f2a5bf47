/** Keeps the optimiser from inlining and laying out instrumented IR differently from the user's own build. */
import { basename } from 'node:path';
import { Binding } from '../../object/elf.js';
import type { ElfSymbol } from '../../object/elf.js';
import type { BpfObject } from '../../object/model.js';
import { getOrCreate } from '../../support/memo.js';
import { calledNameOf } from '../ir/blocks.js';
import { IrModule } from '../ir/module.js';
import type { IrPass, Unit } from '../pass.js';

/** `const` and `pure` are no longer true of a function with markers, and would have its calls dropped or merged. */
const PURITY = /^(readnone|readonly|argmemonly|willreturn|memory\(.*)$/;

const nameIn = (definition: string): string => definition.slice(1, definition.indexOf(' '));

/**
 * Clang names the static variables of a function `f.x`, `f.x.2` and so on, and the number counts every clash of names in
 * the file so far. It changes with what else is compiled, so only their order tells which is which.
 */
export const withoutClashNumber = (name: string): string => name.replace(/^(\w+\.[A-Za-z_]\w*)\.\d+$/, '$1');
const clashNumberOf = (name: string): number => Number(name.slice(withoutClashNumber(name).length + 1));
export const byClashNumber = (a: { name: string }, b: { name: string }): number =>
  clashNumberOf(a.name) - clashNumberOf(b.name);

/** Gives the offset of each variable's symbol, when it is asked in the order of their definitions. */
function offsetsIn(symbols: readonly ElfSymbol[]): (definition: string) => number | undefined {
  const byName = new Map<string, ElfSymbol[]>();
  for (const symbol of symbols.filter(({ section }) => section).sort(byClashNumber)) {
    // The optimiser splits a static struct into `name.0`, `name.1` and so on.
    getOrCreate(byName, symbol.name.replace(/(\.\d+)+$/, ''), () => []).push(symbol);
  }
  return (definition) => {
    const name = nameIn(definition);
    const all = byName.get(name.replace(/(\.\d+)+$/, '')) ?? [];
    if (!/^\w+\.[A-Za-z_]/.test(name)) return (all.find((one) => one.name === name) ?? all[0])?.value;
    // The optimiser drops those of dead code. Most are formats, whose lengths tell them apart.
    const length = /(?:global|constant) \[(\d+) x i8\]/.exec(definition)?.[1];
    return length === undefined || Number(length) === all[0]?.size ? all.shift()?.value : undefined;
  };
}

/** Puts the variables in the order of their symbols, so that the two objects can share their data. */
function orderVariables(lines: string[], symbols: readonly ElfSymbol[]): void {
  const offsetOf = offsetsIn(symbols);
  const slots = lines.flatMap((line, at) => (/^@[^\d]/.test(line) ? [at] : []));
  const placed = slots.map((at) => ({ line: lines[at]!, offset: offsetOf(lines[at]!) ?? Number.MAX_SAFE_INTEGER }));
  placed.sort((a, b) => a.offset - b.offset).forEach(({ line }, index) => (lines[slots[index]!] = line));
}

function matched(ir: IrModule, unit: Unit, model: BpfObject, isCalled: (name: string) => boolean): IrModule {
  const pure = new Set<string>();
  const changes = [...ir.functions.values()].flatMap((fn) => {
    const attributes = ir.attributesOf(fn);
    const kept = attributes.filter((attribute) => !PURITY.test(attribute));
    if (kept.length < attributes.length) pure.add(`@${fn.name}`);
    // Markers make a function look too big to inline, and as a call it may not compile or verify.
    const inlined =
      !isCalled(fn.name) && model.functions.get(fn.name)?.binding !== Binding.WEAK && !ir.decidesInlining(fn);
    return inlined || pure.has(`@${fn.name}`) ? [[fn, inlined ? ['alwaysinline', ...kept] : kept] as const] : [];
  });
  const lines = ir.linesWithAttributes(changes);
  for (const { start, end } of pure.size > 0 ? ir.functions.values() : []) {
    for (let at = start + 1; at < end; at++) {
      const line = lines[at]!;
      if (line.includes('call ') && pure.has(calledNameOf(line.trim()) ?? ''))
        lines[at] = line.replace(/\) #\d+(?=(, !.*)?$)/, ')');
    }
  }
  // Linked files may each have a static variable of one name.
  const isOwn = ({ file }: ElfSymbol): boolean =>
    file === undefined || file.replace(/#\d+$/, '') === basename(unit.path);
  const isLinked = new Set(model.symbols.flatMap(({ file }) => file ?? [])).size > 1;
  orderVariables(lines, isLinked ? model.symbols.filter(isOwn) : model.symbols);
  return new IrModule(lines.join('\n'));
}

/** `model` is the uninstrumented object, `key` tells it from others, and `isCalled` says which functions it kept calls of. */
export const matchingOriginal = (key: string, model: BpfObject, isCalled: (name: string) => boolean): IrPass => ({
  key: `match ${key}`,
  run: (ir, unit) => ({ ir: matched(ir, unit, model, isCalled) }),
});
