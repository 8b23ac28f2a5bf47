/** Keeps the optimiser from inlining and laying out instrumented IR differently from the user's own build. */
import { Binding } from '../../object/elf.js';
import type { BpfObject } from '../../object/model.js';
import { calledNameOf } from '../ir/blocks.js';
import { IrModule } from '../ir/module.js';
import type { IrPass } from '../pass.js';

/** `const` and `pure` are no longer true of a function with markers, and would have its calls dropped or merged. */
const PURITY = /^(readnone|readonly|argmemonly|willreturn|memory\(.*)$/;

/** Puts the variables in the order that they have in `model`, so that the two objects can share their data. */
function orderVariables(lines: string[], model: BpfObject): void {
  const offsets = new Map<string, number>();
  for (const { name, section, value } of model.symbols) {
    // The optimiser splits a static struct into `name.0`, `name.1` and so on.
    for (const key of section ? [name, name.replace(/(\.\d+)+$/, '')] : []) {
      if (key === name || !offsets.has(key)) offsets.set(key, value);
    }
  }
  const slots = lines.flatMap((line, at) => (/^@[^\d]/.test(line) ? [at] : []));
  const offsetOf = (line: string): number => offsets.get(line.slice(1, line.indexOf(' '))) ?? Number.MAX_SAFE_INTEGER;
  const sorted = slots.map((at) => lines[at]!).sort((a, b) => offsetOf(a) - offsetOf(b));
  slots.forEach((at, index) => (lines[at] = sorted[index]!));
}

function matched(ir: IrModule, model: BpfObject, isCalled: (name: string) => boolean): IrModule {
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
  orderVariables(lines, model);
  return new IrModule(lines.join('\n'));
}

/** `model` is the uninstrumented object, `key` tells it from others, and `isCalled` says which functions it kept calls of. */
export const matchingOriginal = (key: string, model: BpfObject, isCalled: (name: string) => boolean): IrPass => ({
  key: `match ${key}`,
  run: (ir) => ({ ir: matched(ir, model, isCalled) }),
});
