/** Writes sections, symbols and relocations as a BPF ELF file. */
import { concat, viewOf } from '../support/bytes.js';
import { Cursor } from '../support/cursor.js';
import { getOrCreate } from '../support/memo.js';
import {
  Binding,
  EM_BPF,
  HEADER_SIZE,
  RELOCATION_SIZE,
  SECTION_HEADER_SIZE,
  SYMBOL_SIZE,
  SectionType,
  SymbolType,
} from './elf.js';
import type { Elf, ElfSection, ElfSymbol } from './elf.js';

/** In the place of a section's index. */
const ABSOLUTE = 0xfff1;
/** Clang marks a table of relocations so, and libbpf's linker joins only tables with the same flags. */
const INFO_LINK = 0x40;

interface Output extends ElfSection {
  link?: number;
  info?: number;
}

class StringTable {
  readonly #offsets = new Map([['', 0]]);
  readonly #parts = [new Uint8Array(1)];
  #size = 1;

  add(text: string): number {
    return getOrCreate(this.#offsets, text, () => {
      const bytes = Buffer.from(`${text}\0`);
      this.#parts.push(bytes);
      return (this.#size += bytes.length) - bytes.length;
    });
  }

  bytes(): Uint8Array {
    return concat(this.#parts);
  }
}

function table<T>(items: readonly T[], size: number, write: (view: DataView, at: number, item: T) => void): Uint8Array {
  const bytes = new Uint8Array(items.length * size);
  const view = viewOf(bytes);
  items.forEach((item, index) => write(view, index * size, item));
  return bytes;
}

function tableSection(name: string, type: number, bytes: Uint8Array, rest: Partial<Output> = {}): Output {
  return { name, type, flags: 0, alignment: 8, size: bytes.length, bytes, ...rest };
}

/** Puts a symbol with each file's name before that file's static symbols. */
function byFile(locals: readonly ElfSymbol[]): ElfSymbol[] {
  const files = new Map<string | undefined, ElfSymbol[]>([[undefined, []]]);
  for (const symbol of locals) getOrCreate(files, symbol.file, () => []).push(symbol);
  const common = {
    type: SymbolType.FILE,
    binding: Binding.LOCAL,
    visibility: 0,
    section: undefined,
    value: 0,
    size: 0,
  };
  return [...files].flatMap(([name, symbols]) => (name === undefined ? symbols : [{ ...common, name }, ...symbols]));
}

/** The sections in the order of the file, with the three kinds of table at the end. Index 0 is not among them. */
function withTables(elf: Elf, strings: StringTable): Output[] {
  const sectionIndex = new Map(elf.sections.map((section, index) => [section, index + 1]));
  const isLocal = (symbol: ElfSymbol): boolean => symbol.binding === Binding.LOCAL;
  const locals = byFile(elf.symbols.filter(isLocal));
  const symbols = [undefined, ...locals, ...elf.symbols.filter((symbol) => !isLocal(symbol))];
  const symbolIndex = new Map(symbols.map((symbol, index) => [symbol, index]));
  const relocated = [...elf.relocations].filter(([, relocations]) => relocations.length > 0);
  const symbolTableIndex = elf.sections.length + relocated.length + 1;

  const relocationTables = relocated.map(([section, relocations]) => {
    const bytes = table(relocations, RELOCATION_SIZE, (view, at, { offset, type, symbol }) => {
      view.setUint32(at, offset, true);
      view.setUint32(at + 8, type, true);
      view.setUint32(at + 12, symbolIndex.get(symbol)!, true);
    });
    const links = {
      flags: INFO_LINK,
      link: symbolTableIndex,
      info: sectionIndex.get(section)!,
      entrySize: RELOCATION_SIZE,
    };
    return tableSection(`.rel${section.name}`, SectionType.REL, bytes, links);
  });
  const symbolBytes = table(symbols, SYMBOL_SIZE, (view, at, symbol) => {
    if (!symbol) return;
    view.setUint32(at, strings.add(symbol.name), true);
    view.setUint8(at + 4, (symbol.binding << 4) | symbol.type);
    view.setUint8(at + 5, symbol.visibility);
    view.setUint16(at + 6, symbol.type === SymbolType.FILE ? ABSOLUTE : (sectionIndex.get(symbol.section!) ?? 0), true);
    view.setUint32(at + 8, symbol.value, true);
    view.setUint32(at + 16, symbol.size, true);
  });
  const links = { link: symbolTableIndex + 1, info: locals.length + 1, entrySize: SYMBOL_SIZE };
  const sections = [
    ...elf.sections,
    ...relocationTables,
    tableSection('.symtab', SectionType.SYMTAB, symbolBytes, links),
  ];
  for (const name of [...sections.map((section) => section.name), '.strtab']) strings.add(name);
  return [...sections, tableSection('.strtab', SectionType.STRTAB, strings.bytes(), { alignment: 1 })];
}

/** `contents` holds other bytes, of the same length, for some of the sections. */
export function writeElf(elf: Elf, contents: ReadonlyMap<ElfSection, Uint8Array>): Uint8Array {
  const strings = new StringTable();
  const sections = withTables(elf, strings);
  const cursor = new Cursor(HEADER_SIZE);
  const offsets = sections.map(({ bytes }) => cursor.take(bytes.length));
  const end = cursor.at;
  const bytes = new Uint8Array(end + (sections.length + 1) * SECTION_HEADER_SIZE);
  const view = viewOf(bytes);

  bytes.set([0x7f, 0x45, 0x4c, 0x46, 2, 1, 1]);
  view.setUint16(16, 1, true);
  view.setUint16(18, EM_BPF, true);
  view.setUint32(20, 1, true);
  view.setUint32(40, end, true);
  view.setUint16(52, HEADER_SIZE, true);
  view.setUint16(58, SECTION_HEADER_SIZE, true);
  view.setUint16(60, sections.length + 1, true);
  view.setUint16(62, sections.length, true);

  sections.forEach((section, index) => {
    const at = end + (index + 1) * SECTION_HEADER_SIZE;
    bytes.set(contents.get(section) ?? section.bytes, offsets[index]);
    view.setUint32(at, strings.add(section.name), true);
    view.setUint32(at + 4, section.type, true);
    view.setUint32(at + 8, section.flags, true);
    view.setUint32(at + 24, offsets[index]!, true);
    view.setUint32(at + 32, section.size, true);
    view.setUint32(at + 40, section.link ?? 0, true);
    view.setUint32(at + 44, section.info ?? 0, true);
    view.setUint32(at + 48, section.alignment, true);
    view.setUint32(at + 56, section.entrySize ?? 0, true);
  });
  return bytes;
}
