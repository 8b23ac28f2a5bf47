/** Takes out of an object whatever libbpf would stumble on, although no program that is to be loaded needs it. */
import { reachableFrom } from '../object/call-graph.js';
import { addSection, externRecordsOf, removeExterns, removeSections } from '../object/data-sections.js';
import type { ElfSection, ElfSymbol } from '../object/elf.js';
import { editable } from '../object/model.js';
import type { BpfFunction, BpfObject, DataPointer } from '../object/model.js';
import { isInArena } from './arenas.js';

const holdsOperations = ({ name }: ElfSection): boolean => /^\??\.struct_ops(\.link)?$/.test(name);

/** The BTF of a table of operations that has only these of its callbacks, at the same offsets. */
function reducedTable(
  object: BpfObject,
  { name, value }: ElfSymbol,
  pointers: readonly DataPointer[],
): { name: string; type: number; size: number } {
  const btf = object.btf!;
  const whole = btf.typeOf(btf.resolve(btf.typeOf(btf.find(name, 'var') ?? 0, 'var').type), 'struct');
  const members = whole.members.filter(({ bitOffset }) =>
    pointers.some(({ offset }) => offset === value + bitOffset / 8),
  );
  const words = members.flatMap((member) => [btf.addString(member.name), member.type, member.bitOffset]);
  return { name, type: btf.add('struct', whole.name, whole.size, members.length, words), size: whole.size };
}

/**
 * A struct_ops program gets its prototype from the table that names it, so it cannot be verified without. The table is
 * never registered. It needs no other member, and libbpf before 1.4 would want the kernel to have each one.
 */
function reduceTables(object: BpfObject, programs: readonly BpfFunction[]): void {
  const sections = object.sections.filter(holdsOperations);
  const own = programs.filter(({ section }) => /^\??struct_ops/.test(section));
  // libbpf 1.1 knows no other name. The request to load a program says whether it may sleep.
  for (const fn of own) object.functions.set(fn.id, { ...fn, section: `struct_ops/${fn.name}` });
  const callbacks = own.map(({ id }) => id);
  const tables = object.symbols.flatMap((symbol) => {
    const { section, value, size } = symbol;
    const pointers = object.pointers.filter(
      (one) =>
        one.section === section &&
        one.offset >= value &&
        one.offset < value + size &&
        callbacks.includes(one.target as string),
    );
    const isNeeded = section && holdsOperations(section) && object.btf && pointers.length > 0;
    return isNeeded ? [{ ...reducedTable(object, symbol, pointers), start: value, pointers }] : [];
  });
  removeSections(object, sections);
  if (tables.length === 0) return;
  const symbols = addSection(object, '.struct_ops', tables);
  const moved = tables.flatMap(({ start, pointers }, index) => {
    const { section, value } = symbols[index]!;
    return pointers.map((pointer) => ({ ...pointer, section: section!, offset: pointer.offset - start + value }));
  });
  object.pointers = [...object.pointers, ...moved];
}

/**
 * libbpf wants the kernel to have every kfunc, symbol, option and table of operations that an object names. This gives
 * the same object if there is none that `programs` do not need.
 */
export function withoutUnreached(given: BpfObject, programs: readonly BpfFunction[]): BpfObject {
  // Such an object cannot be written again.
  if (given.sections.some(({ name }) => name === '.jumptables')) return given;
  const roots = programs.map(({ id }) => given.functions.get(id)!);
  const reached = new Set(reachableFrom(given, roots));
  const needed = new Set<string>();
  let unreachedArena = false;
  for (const fn of given.functions.values()) {
    for (const { symbol } of fn.instructions) {
      if (!symbol) continue;
      // libbpf before 1.4 opens no object whose code refers to a variable in an arena.
      if (!reached.has(fn)) unreachedArena ||= isInArena(symbol);
      else if (!symbol.section) needed.add(symbol.name);
    }
  }
  const externs = [
    ...given.symbols.filter(({ section, name }) => !section && name),
    ...externRecordsOf(given.btf).map((id) => given.btf!.type(id)),
  ];
  if (externs.every(({ name }) => needed.has(name)) && !unreachedArena && !given.sections.some(holdsOperations))
    return given;

  const object = editable(given);
  for (const fn of given.functions.values()) if (!reached.has(fn)) object.functions.delete(fn.id);
  reduceTables(object, roots);
  object.pointers = object.pointers.filter(({ target }) => typeof target !== 'string' || object.functions.has(target));
  removeExterns(object, (name) => !needed.has(name));
  return object;
}
