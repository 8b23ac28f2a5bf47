/** `__kconfig` externs: values of the kernel's configuration, which libbpf fills in at the load. */
import { cTypeOf } from './ctype-from-btf.js';
import { addSection, editInstructions, removeExterns, removeSections } from './data-sections.js';
import type { VariableDeclaration } from './declarations.js';
import { Binding, SectionFlag, SectionType, SymbolType } from './elf.js';
import { editable } from './model.js';
import type { BpfObject } from './model.js';

export const KCONFIG = '.kconfig';

/** libbpf takes no other names. */
export const mayBeKconfig = (name: string): boolean => /^(CONFIG|LINUX)_/.test(name);

/** The BTF type of each, by name. */
function externsOf({ btf }: BpfObject): Map<string, number> {
  const id = btf?.find(KCONFIG, 'datasec');
  const variables = id === undefined ? [] : btf!.typeOf(id, 'datasec').variables;
  return new Map(variables.map(({ type }) => btf!.typeOf(type, 'var')).map(({ name, type }) => [name, type]));
}

/** Each is placed as in the object that `withOnlyExtern()` gives for it. */
export function kconfigOf(object: BpfObject): VariableDeclaration[] {
  return [...externsOf(object)].map(([name, id]) => {
    const type = cTypeOf(object.btf!, id);
    const section = {
      name: KCONFIG,
      type: SectionType.NOBITS,
      flags: SectionFlag.ALLOC,
      alignment: 8,
      size: type.size,
      bytes: new Uint8Array(0),
    };
    return { name, section, offset: 0, type, constant: true, static: false, folded: false, shrunk: false };
  });
}

/**
 * The object in which these externs are constants of its own, which a load can set. The verifier knows their values
 * just as it would have. It is the same object if it has no such extern.
 */
export function withConstants(given: BpfObject, names: readonly string[]): BpfObject {
  const externs = [...externsOf(given)].filter(([name]) => names.includes(name));
  if (externs.length === 0) return given;
  const object = editable(given);
  const btf = object.btf!;
  removeExterns(object, (name) => externs.some(([other]) => other === name));
  const symbols = addSection(
    object,
    `.rodata${KCONFIG}`,
    externs.map(([name, id]) => ({ name, type: btf.add('volatile', '', id), size: cTypeOf(btf, id).size })),
  );
  editInstructions(object, (one) => {
    const symbol = one.symbol && !one.symbol.section && symbols.find(({ name }) => name === one.symbol!.name);
    return symbol ? { ...one, symbol } : undefined;
  });
  return object;
}

/** An object with no code and no map, for which libbpf makes a map `.kconfig` that holds just this extern. */
export function withOnlyExtern(given: BpfObject, name: string): BpfObject {
  const object = editable(given);
  object.functions.clear();
  removeSections(object, object.sections);
  removeExterns(object, (other) => other !== name);
  // Code that was not built leaves its externs in the BTF alone.
  if (object.symbols.length === 0)
    object.symbols = [
      { name, type: SymbolType.NONE, binding: Binding.GLOBAL, visibility: 0, section: undefined, value: 0, size: 0 },
    ];
  return object;
}
