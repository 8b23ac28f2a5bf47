/** Adds and removes data sections and externs, each with its symbols and its BTF. `object` must be an editable copy. */
import { Linkage } from './btf-types.js';
import type { Btf } from './btf.js';
import { Binding, SectionFlag, SectionType, SymbolType } from './elf.js';
import type { ElfSection, ElfSymbol } from './elf.js';
import type { Instruction } from './instruction.js';
import type { BpfObject } from './model.js';

export interface NewVariable {
  readonly name: string;
  /** The id of its type in the object's BTF. */
  readonly type: number;
  readonly size: number;
}

/** Adds a section of zeros with these global variables, each at a multiple of 8. Gives their symbols. */
export function addSection(object: BpfObject, name: string, variables: readonly NewVariable[]): ElfSymbol[] {
  const btf = object.btf!;
  let size = 0;
  const offsets = variables.map(
    (variable) => (size += Math.ceil(variable.size / 8) * 8) - Math.ceil(variable.size / 8) * 8,
  );
  const flags = SectionFlag.ALLOC | (name.startsWith('.rodata') ? 0 : SectionFlag.WRITE);
  const section = { name, type: SectionType.PROGBITS, flags, alignment: 8, size, bytes: new Uint8Array(size) };
  const entries = variables.flatMap((variable, index) => [
    btf.add('var', variable.name, variable.type, 0, [Linkage.GLOBAL]),
    offsets[index]!,
    variable.size,
  ]);
  btf.add('datasec', name, size, variables.length, entries);
  const symbols = variables.map((variable, index) => ({
    name: variable.name,
    type: SymbolType.OBJECT,
    binding: Binding.GLOBAL,
    visibility: 0,
    section,
    value: offsets[index]!,
    size: variable.size,
  }));
  object.sections = [...object.sections, section];
  object.symbols = [...object.symbols, ...symbols];
  return symbols;
}

/** Removes these functions and variables from the BTF, with their tags, and any list of variables that they empty. */
function removeRecords(btf: Btf, ids: ReadonlySet<number>): void {
  if (ids.size === 0) return;
  for (let id = 1; id < btf.count; id++) {
    const type = btf.type(id);
    if (ids.has(id) || (type.kind === 'decl_tag' && ids.has(type.type))) btf.remove(id);
    if (type.kind !== 'datasec' || !type.variables.some((one) => ids.has(one.type))) continue;
    const rest = type.variables.filter((one) => !ids.has(one.type));
    const entries = rest.flatMap((one) => [one.type, one.offset, one.size]);
    if (rest.length === 0) btf.remove(id);
    else btf.replace(id, 'datasec', type.name, type.size, rest.length, entries);
  }
}

/** The ids of the BTF records of the functions and variables that the object only declares. */
export function externRecordsOf(btf: Btf | undefined): number[] {
  if (!btf) return [];
  return (['func', 'var'] as const).flatMap((kind) =>
    [...btf.named(kind).values()].flat().filter((id) => {
      const type = btf.type(id);
      return type.kind === kind && type.linkage === Linkage.EXTERN;
    }),
  );
}

/** No code may refer to them any more. */
export function removeExterns(object: BpfObject, isGone: (name: string) => boolean): void {
  const { btf } = object;
  object.symbols = object.symbols.filter(({ name, section }) => section || !isGone(name));
  object.pointers = object.pointers.filter(
    ({ target }) => typeof target === 'string' || target.section || !isGone(target.name),
  );
  if (btf) removeRecords(btf, new Set(externRecordsOf(btf).filter((id) => isGone(btf.type(id).name))));
}

/** No code may refer to them any more. */
export function removeSections(object: BpfObject, sections: readonly ElfSection[]): void {
  const { btf } = object;
  const isGone = (section: ElfSection | undefined): boolean => !!section && sections.includes(section);
  object.sections = object.sections.filter((section) => !isGone(section));
  object.symbols = object.symbols.filter(({ section }) => !isGone(section));
  object.pointers = object.pointers.filter(
    ({ section, target }) => !isGone(section) && (typeof target === 'string' || !isGone(target.section)),
  );
  const lists = sections.flatMap(({ name }) => btf?.find(name, 'datasec') ?? []);
  if (btf)
    removeRecords(btf, new Set(lists.flatMap((id) => btf.typeOf(id, 'datasec').variables.map(({ type }) => type))));
}

/** Replaces each instruction for which `edit` gives another. */
export function editInstructions(object: BpfObject, edit: (instruction: Instruction) => Instruction | undefined): void {
  for (const fn of object.functions.values()) {
    const instructions = fn.instructions.map((instruction) => edit(instruction) ?? instruction);
    if (instructions.some((one, index) => one !== fn.instructions[index]))
      object.functions.set(fn.id, { ...fn, instructions });
  }
}
