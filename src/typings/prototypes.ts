/** The prototypes and types of a C file that its optimised object no longer shows. */
import type { CSource } from '../compile/c-source.js';
import { isSystemHeader } from '../compile/clang/inputs.js';
import { ownFunctions } from '../compile/ir/listing.js';
import { keeperName } from '../compile/ir/types.js';
import { isSubprogram, unquote } from '../compile/ir/module.js';
import type { IrFunction, IrModule } from '../compile/ir/module.js';
import { prototypeOf } from '../object/ctype-from-btf.js';
import type { Prototype } from '../object/ctype-from-btf.js';
import type { CType } from '../object/ctype.js';
import { readObject } from '../object/read.js';
import { helperName, helperNumber } from '../rewrite/helpers/helpers.js';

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

/**
 * A module that has the debug information and no code: each function is weak and empty, which BPF can compile whatever
 * its C prototype is. Each of `types` is the result of one more.
 */
function hollow(ir: IrModule, functions: readonly IrFunction[], types: readonly string[]): string {
  const kept = ir.lines.filter((line) => /^(target |!)/.test(line));
  const unit = ir.list('!llvm.dbg.cu')[0];
  const file = ir.field(unit, 'file');
  const first = kept.reduce((next, line) => Math.max(next, 1 + (parseInt(line.slice(1)) || 0)), 0);
  const keepers = types.map(
    (type, i) =>
      `!${first + i} = distinct !DISubprogram(name: "${keeperName(i)}", scope: ${file}, file: ${file}, line: 1, ` +
      `type: !DISubroutineType(types: !{${type}}), spFlags: DISPFlagDefinition, unit: ${unit})`,
  );
  const nodes = [...functions.map((fn) => ir.debugNodeOf(fn)!), ...types.map((_, i) => `!${first + i}`)];
  const bodies = nodes.map((node, i) => `define weak void @f${i}() nounwind !dbg ${node} {\n  ret void\n}`);
  return [...kept, ...keepers, ...bodies].join('\n');
}

export function listingOf(c: CSource): Listing {
  const ir = c.ir();
  const { functions, named } = reach(ir);
  const subprograms = functions.filter(isSubprogram);
  const records = ownTypes(ir, /DW_TAG_(structure|union)_type/);
  const isEmpty = subprograms.length + records.size === 0;
  const btf = isEmpty ? undefined : readObject(c.assemble(hollow(ir, subprograms, [...records.values()]))).btf;
  const kfuncs = new Set(ir.lines.map((line) => /^declare .*?@([\w$]+)\(.* section ".ksyms"/.exec(line)?.[1]));
  const resultOf = (name: string): CType => prototypeOf(btf!, btf!.find(name, 'func')!).result;
  return {
    subprograms: new Map(
      subprograms.flatMap(({ name }) => {
        const id = btf?.find(name, 'func');
        return id === undefined ? [] : [[name, prototypeOf(btf!, id)]];
      }),
    ),
    externals: new Set([...named].filter((name) => kfuncs.has(name) || helperNumber(name))),
    records: new Map([...records.keys()].map((name, i) => [name, resultOf(keeperName(i))])),
    enums: new Set(ownTypes(ir, /DW_TAG_enumeration_type/).keys()),
  };
}
