/** The prototypes and types of a C file that its optimised object no longer shows. */
import type { CSource } from '../compile/c-source.js';
import { isSystemHeader } from '../compile/clang/inputs.js';
import { debugTypesOf } from '../compile/ir/debug-types.js';
import { helpersDeclaredIn } from '../compile/ir/declarations.js';
import { ownFunctions } from '../compile/ir/listing.js';
import { fileLabel, nameInTests } from '../compile/linkage.js';
import { isSubprogram, unquote } from '../compile/ir/module.js';
import type { IrFunction, IrModule } from '../compile/ir/module.js';
import type { Prototype } from '../object/ctype-from-btf.js';
import type { CType } from '../object/ctype.js';
import { helperName, helperNumber } from '../rewrite/helpers/helpers.js';
import { byNameInTests, meaningOf } from '../runtime/source/namesakes.js';

export interface Listing {
  /** Inlined, unused and wide ones too. */
  readonly subprograms: ReadonlyMap<string, Prototype>;
  /** The helpers and kfuncs that they and the programs name, also in code that the optimiser drops. */
  readonly externals: ReadonlySet<string>;
  /** The structs and unions of the project's own files, by tag or typedef. */
  readonly records: ReadonlyMap<string, CType>;
  /** The names of the enums of the project's own files. */
  readonly enums: ReadonlySet<string>;
}

const isForeign = (path: string): boolean => isSystemHeader(path) || /(^|\/)vmlinux[^/]*\.h$/.test(path);

/** The file's own functions, and those of system headers that they call. Also all else that their bodies name. */
function reach(ir: IrModule): { functions: IrFunction[]; named: Set<string> } {
  const functions = new Set(ownFunctions(ir));
  const named = new Set<string>();
  for (const { start, end } of functions) {
    const body = ir.lines.slice(start + 1, end).join('\n');
    // A helper is a pointer variable, or with newer headers a constant that clang has already put in.
    for (const [, name, number] of body.matchAll(/@([\w$]+)|inttoptr \(i64 (\d+) to [^\n]*?\)\(/g)) {
      const fn = ir.functions.get(name ?? '');
      if (fn) functions.add(fn);
      else named.add(name ?? helperName(Number(number)));
    }
  }
  return { functions: [...functions].filter((fn) => ir.debugNodeOf(fn)), named };
}

/** The debug nodes of the project's own named types that have one of these tags, by name. */
function ownTypes(ir: IrModule, tags: RegExp): Map<string, string> {
  const found = new Map<string, string>();
  const foreign = new Map<string | undefined, boolean>();
  for (const [node, text] of ir.metadata()) {
    const typedef = text.includes('DW_TAG_typedef');
    if (!typedef && !tags.test(text)) continue;
    const file = /file: (!\d+)/.exec(text)?.[1];
    if (!foreign.has(file)) foreign.set(file, !file || isForeign(ir.fileOf(node) ?? ''));
    const name = !foreign.get(file) && ir.field(node, 'name');
    if (!name) continue;
    const definition = typedef ? (ir.metadata().get(ir.field(node, 'baseType') ?? '') ?? '') : text;
    if (tags.test(definition) && !definition.includes('DIFlagFwdDecl')) found.set(unquote(name), node);
  }
  return found;
}

function listingOfOne(ir: IrModule): Listing {
  const { functions, named } = reach(ir);
  const types = debugTypesOf(ir);
  const declared = new Set(ir.lines.map((line) => /^declare .*?@([\w$]+)\(/.exec(line)?.[1]));
  const aliases = [...helpersDeclaredIn(ir)].filter(
    ([name, number]) => named.has(name) || named.has(helperName(number)),
  );
  return {
    subprograms: new Map(functions.filter(isSubprogram).map((fn) => [fn.name, types.prototypeOf(fn)])),
    externals: new Set([
      ...[...named].filter((name) => declared.has(name) || helperNumber(name)),
      ...aliases.map(([name]) => name),
    ]),
    records: new Map(
      [...ownTypes(ir, /DW_TAG_(structure|union)_type/)].map(([name, node]) => [name, types.typeOf(node)]),
    ),
    enums: new Set(ownTypes(ir, /DW_TAG_enumeration_type/).keys()),
  };
}

export function listingOf(units: readonly CSource[]): Listing {
  const all = units.map((c) => listingOfOne(c.ir().withAllTypes()));
  const records = all.flatMap((one, index) =>
    [...one.records].map(([name, value]) => ({ file: fileLabel(units, units[index]!), name, value })),
  );
  return {
    subprograms: new Map(
      all.flatMap(({ subprograms }, index) =>
        [...subprograms].map(([name, prototype]) => [nameInTests(units, units[index]!, name), prototype] as const),
      ),
    ),
    externals: new Set(all.flatMap(({ externals }) => [...externals])),
    records: new Map([...byNameInTests(records, meaningOf)].map(([name, { value }]) => [name, value])),
    enums: new Set(all.flatMap(({ enums }) => [...enums])),
  };
}
