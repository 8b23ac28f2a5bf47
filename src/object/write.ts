/** From the model to an object's bytes. DWARF is left out: libbpf does not read it. */
import { concat, copyOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { emptyBtfExt, writeBtfExt } from './btf-ext.js';
import type { BtfExt, Rows } from './btf-ext.js';
import { writeElf } from './elf-writer.js';
import { Binding, RelocationType, SectionFlag, SectionType, SymbolType } from './elf.js';
import type { ElfRelocation, ElfSection, ElfSymbol } from './elf.js';
import { encodeInstructions, sizeOf } from './instruction-codec.js';
import { Code } from './instruction.js';
import { TEXT } from './model.js';
import type { BpfFunction, BpfObject } from './model.js';

interface CodeSection extends ElfSection {
  size: number;
  bytes: Uint8Array;
  functions: BpfFunction[];
  /** libbpf takes a reference to any function, whatever its binding, through the section's own symbol. */
  symbol: ElfSymbol;
}

function plainSection(name: string, flags: number, bytes: Uint8Array): ElfSection {
  return { name, type: SectionType.PROGBITS, flags, alignment: 8, size: bytes.length, bytes };
}

function codeSection(name: string): CodeSection {
  const section = { ...plainSection(name, SectionFlag.ALLOC | SectionFlag.EXECUTE, new Uint8Array(0)), functions: [] };
  const symbol = {
    name: '',
    type: SymbolType.SECTION,
    binding: Binding.LOCAL,
    visibility: 0,
    section,
    value: 0,
    size: 0,
  };
  return Object.assign(section, { symbol });
}

/** Gives each function its place, as a symbol. */
function layOut(object: BpfObject): { code: CodeSection[]; places: Map<string, ElfSymbol> } {
  const code = new Map<string, CodeSection>();
  const places = new Map<string, ElfSymbol>();
  for (const fn of object.functions.values()) {
    const section = getOrCreate(code, fn.section, () => codeSection(fn.section));
    const { name, binding, visibility } = fn;
    const size = sizeOf(fn.instructions);
    places.set(fn.id, { name, type: SymbolType.FUNC, binding, visibility, section, value: section.size, size });
    section.functions.push(fn);
    section.size += size;
  }
  // libbpf joins the subprograms' records to a program's in the order of .BTF.ext, and clang puts .text first.
  return { code: [...code.values()].sort((a, b) => Number(b.name === TEXT) - Number(a.name === TEXT)), places };
}

function encodeSection(section: CodeSection, places: Map<string, ElfSymbol>, ext: BtfExt): ElfRelocation[] {
  const relocations: ElfRelocation[] = [];
  const note = (rows: Rows, row: number[]): number => getOrCreate(rows, section.name, () => []).push(row);
  const bodies = section.functions.map((fn) => {
    const start = places.get(fn.id)!.value;
    if (fn.type !== undefined) note(ext.functions, [start, fn.type]);
    return encodeInstructions(fn.instructions, ({ code, callee, symbol, line, core }, at) => {
      const offset = start + at;
      const type = code === Code.CALL ? RelocationType.CALL : RelocationType.LOAD_64;
      if (line) note(ext.lines, [offset, line.file, line.text, line.line * 1024 + line.column]);
      if (core) note(ext.core, [offset, core.type, core.access, core.kind]);
      if (symbol) relocations.push({ offset, type, symbol });
      if (callee === undefined) return undefined;
      const target = places.get(callee)!;
      // The linker may put another function in a weak one's place.
      if (code === Code.CALL && target.binding === Binding.WEAK) {
        relocations.push({ offset, type, symbol: target });
        return -1;
      }
      relocations.push({ offset, type, symbol: (target.section as CodeSection).symbol });
      return code === Code.CALL ? target.value / 8 - 1 : target.value;
    });
  });
  section.bytes = concat(bodies);
  return relocations;
}

export function writeObject(object: BpfObject): Uint8Array {
  if (object.sections.some(({ name }) => name === '.jumptables')) {
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      'An object with jump tables cannot be rewritten. Build it with -fno-jump-tables.',
    );
  }
  const { code, places } = layOut(object);
  const ext = emptyBtfExt();
  const relocations = new Map<ElfSection, ElfRelocation[]>();
  for (const section of code) relocations.set(section, encodeSection(section, places, ext));

  // A pointer to a function now goes through that function's symbol, so the offset stored beside it is void.
  const cleared = new Map<ElfSection, Uint8Array>();
  for (const { section, offset, type, target } of object.pointers) {
    const toFunction = typeof target === 'string';
    getOrCreate(relocations, section, () => []).push({
      offset,
      type,
      symbol: toFunction ? places.get(target)! : target,
    });
    if (toFunction) getOrCreate(cleared, section, () => copyOf(section.bytes)).fill(0, offset, offset + 4);
  }

  // An object that was built without BTF may have been given some for its maps. The kernel wants all records or none.
  if ([...object.functions.values()].some(({ type }) => type === undefined)) {
    ext.functions.clear();
    ext.lines.clear();
  }

  const sections = [...code, ...object.sections];
  if (object.btf) {
    const btf = object.btf.extend();
    const extBytes = writeBtfExt(ext, btf);
    sections.push(plainSection('.BTF', 0, btf.bytes()));
    // libbpf refuses one that is empty.
    if (ext.functions.size + ext.lines.size + ext.core.size > 0) sections.push(plainSection('.BTF.ext', 0, extBytes));
  }
  const symbols = [...code.map(({ symbol }) => symbol), ...places.values(), ...object.symbols];
  return writeElf({ sections, symbols, relocations }, cleared);
}
