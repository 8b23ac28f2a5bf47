/** What the C file declares and an optimised object no longer shows. */
import { isSystemHeader } from '../clang/inputs.js';
import { unquote, unreadable } from './module.js';
import type { IrFunction, IrModule } from './module.js';

/** Programs, subprograms and inlined or unused functions, less those of the system's headers. */
export function ownFunctions(ir: IrModule): IrFunction[] {
  return [...ir.functions.values()].filter((fn) => !isSystemHeader(ir.fileOf(ir.debugNodeOf(fn)) ?? ''));
}

/** The functions that this one calls, or takes the address of. */
export function functionsUsedBy(ir: IrModule, name: string): string[] {
  const fn = ir.functions.get(name);
  const body = fn ? ir.lines.slice(fn.start + 1, fn.end).join('\n') : '';
  const names = [...body.matchAll(/"[^"]*"|@([\w.$-]+)/g)].map(([, used]) => used ?? '');
  return [...new Set(names)].filter((used) => ir.functions.has(used));
}

/** Enumerators by the enum's tag, and by its typedef's name. */
export function enumsIn(ir: IrModule): Map<string, ReadonlyMap<string, bigint>> {
  const enums = new Map<string, ReadonlyMap<string, bigint>>();
  const isEnum = (node: string | undefined): boolean =>
    !!ir
      .metadata()
      .get(node ?? '')
      ?.includes('DW_TAG_enumeration_type');
  for (const [node, text] of ir.metadata()) {
    const definition = text.includes('DW_TAG_typedef') ? ir.field(node, 'baseType') : node;
    const name = isEnum(definition) && ir.field(node, 'name');
    if (!name) continue;
    const enumerators = ir.list(ir.field(definition, 'elements'));
    const values = enumerators.map((item) => {
      const [label, value = ''] = [ir.field(item, 'name'), ir.field(item, 'value')];
      if (!label || !/^-?\d+$/.test(value)) throw unreadable('an enumerator');
      return [unquote(label), BigInt(value)] as const;
    });
    enums.set(unquote(name), new Map(values));
  }
  return enums;
}
