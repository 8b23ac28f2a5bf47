/** Reads the sections, symbols and relocations of a BPF ELF file, and checks every offset. */
import { stringAt, viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { LIMITS, check, checkLimit } from './damage.js';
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
import type { Elf, ElfRelocation, ElfSection, ElfSymbol } from './elf.js';

const MAGIC = [0x7f, 0x45, 0x4c, 0x46];
const RELOCATABLE = 1;
const FIRST_RESERVED_INDEX = 0xff00;
const MACHINES: Record<number, string> = { 3: 'x86', 40: 'ARM', 62: 'x86-64', 183: 'AArch64', 243: 'RISC-V' };
const BUILD = 'Build it with `clang -O2 -g -target bpf -c`, or open the .c file.';

interface Header extends ElfSection {
  link: number;
  info: number;
}

const u64 = (view: DataView, at: number): number => view.getUint32(at, true) + view.getUint32(at + 4, true) * 2 ** 32;

function truncated(bytes: Uint8Array, needed: number): EbpftestError {
  return new EbpftestError(
    'ERR_OBJECT',
    `the object is truncated: it has ${bytes.length} bytes and needs at least ${needed}.`,
  );
}

/** Throws unless these first bytes of a file are those of a little-endian BPF object. */
export function checkIdentity(bytes: Uint8Array): void {
  if (bytes.length === 0) throw new EbpftestError('ERR_OBJECT', 'the file is empty, so it is no BPF object.');
  if (MAGIC.some((byte, i) => i < bytes.length && bytes[i] !== byte)) {
    throw new EbpftestError('ERR_OBJECT', `it is not a BPF object, nor any ELF file. ${BUILD}`);
  }
  if (bytes.length < HEADER_SIZE) throw truncated(bytes, HEADER_SIZE);
  const view = viewOf(bytes);
  const littleEndian = bytes[5] !== 2;
  const machine = view.getUint16(18, littleEndian);
  if (machine !== EM_BPF) {
    throw new EbpftestError(
      'ERR_OBJECT',
      `it is an ELF file for ${MACHINES[machine] ?? `machine ${machine}`}, not BPF. ${BUILD}`,
    );
  }
  if (!littleEndian)
    throw new EbpftestError('ERR_OBJECT', 'it is a big-endian BPF object. Build it with `-target bpfel`.');
  check(bytes[4] === 2 && bytes[5] === 1 && view.getUint16(16, true) === RELOCATABLE, 'it is not 64-bit relocatable');
}

function nameIn(table: Uint8Array, offset: number): string {
  check(offset < table.length, 'a name lies outside its table');
  const name = table.subarray(offset, offset + LIMITS.nameBytes);
  check(name.includes(0), 'a name has no end');
  return stringAt(name, 0);
}

function readHeaders(bytes: Uint8Array): Header[] {
  const view = viewOf(bytes);
  const start = u64(view, 40);
  const count = view.getUint16(60, true);
  check(count > 0 && view.getUint16(58, true) === SECTION_HEADER_SIZE, 'it has no table of sections');
  if (start + count * SECTION_HEADER_SIZE > bytes.length) throw truncated(bytes, start + count * SECTION_HEADER_SIZE);

  const raw = Array.from({ length: count }, (_, index) => {
    const at = start + index * SECTION_HEADER_SIZE;
    const type = view.getUint32(at + 4, true);
    const [offset, size] = [u64(view, at + 24), u64(view, at + 32)];
    const stored = type !== SectionType.NOBITS && type !== 0;
    if (stored && offset + size > bytes.length) throw truncated(bytes, offset + size);
    return {
      nameOffset: view.getUint32(at, true),
      type,
      flags: view.getUint32(at + 8, true),
      size,
      bytes: stored ? bytes.subarray(offset, offset + size) : new Uint8Array(0),
      link: view.getUint32(at + 40, true),
      info: view.getUint32(at + 44, true),
      alignment: u64(view, at + 48),
      entrySize: view.getUint32(at + 56, true),
    };
  });
  check(raw.reduce((sum, section) => sum + section.bytes.length, 0) <= bytes.length, 'its sections overlap');
  checkLimit(
    raw.reduce((sum, section) => sum + section.size, 0),
    LIMITS.dataBytes,
    'bytes of data',
  );
  const names = raw[view.getUint16(62, true)];
  check(names?.type === SectionType.STRTAB, 'its sections have no names');
  return raw.map(({ nameOffset, ...section }) => ({ ...section, name: nameIn(names.bytes, nameOffset) }));
}

/** By index. The null symbol, files' names and the like are `undefined`. */
function readSymbols(headers: Header[]): (ElfSymbol | undefined)[] {
  const tables = headers.filter((header) => header.type === SectionType.SYMTAB);
  const [table] = tables;
  if (!table)
    throw new EbpftestError('ERR_OBJECT', 'it has no symbols. Strip it with `llvm-strip -g` only, or not at all.');
  const names = headers[table.link];
  check(tables.length === 1 && table.size % SYMBOL_SIZE === 0, 'its table of symbols is malformed');
  check(names?.type === SectionType.STRTAB, 'its symbols have no names');
  checkLimit(table.size / SYMBOL_SIZE, LIMITS.records, 'symbols');
  const view = viewOf(table.bytes);
  const files = new Map<string, number>();
  let file: string | undefined;
  return Array.from({ length: table.size / SYMBOL_SIZE }, (_, index) => {
    const at = index * SYMBOL_SIZE;
    const name = nameIn(names.bytes, view.getUint32(at, true));
    const sectionIndex = view.getUint16(at + 6, true);
    const [type, binding] = [view.getUint8(at + 4) & 15, view.getUint8(at + 4) >> 4];
    // A file's symbol comes before its static ones. Two folders may hold files of one name.
    if (type === SymbolType.FILE) {
      const times = (files.get(name) ?? 0) + 1;
      files.set(name, times);
      file = times > 1 ? `${name}#${times}` : name;
    }
    if (index === 0 || sectionIndex >= FIRST_RESERVED_INDEX) return undefined;
    const section = sectionIndex === 0 ? undefined : headers[sectionIndex];
    const [value, size] = [u64(view, at + 8), u64(view, at + 16)];
    check(sectionIndex === 0 || (section && value + size <= section.size), `symbol ${name} lies outside its section`);
    const visibility = view.getUint8(at + 5);
    return {
      name,
      type,
      binding,
      visibility,
      section,
      value,
      size,
      file: binding === Binding.LOCAL ? file : undefined,
    };
  });
}

function readRelocations(table: Header, target: Header, symbols: (ElfSymbol | undefined)[]): ElfRelocation[] {
  check(table.size % RELOCATION_SIZE === 0, `${table.name} is malformed`);
  checkLimit(table.size / RELOCATION_SIZE, LIMITS.records, 'relocations in a section');
  const view = viewOf(table.bytes);
  return Array.from({ length: table.size / RELOCATION_SIZE }, (_, index) => {
    const at = index * RELOCATION_SIZE;
    const [offset, symbol] = [u64(view, at), symbols[view.getUint32(at + 12, true)]];
    check(symbol && offset + 4 <= target.size, `a relocation in ${table.name} points nowhere`);
    return { offset, type: view.getUint32(at + 8, true), symbol };
  });
}

export function readElf(bytes: Uint8Array): Elf {
  checkIdentity(bytes);
  checkLimit(bytes.length, LIMITS.objectBytes, 'bytes');
  const headers = readHeaders(bytes);
  const symbols = readSymbols(headers);
  const relocations = new Map<ElfSection, ElfRelocation[]>();
  for (const table of headers.filter((header) => header.type === SectionType.REL)) {
    const target = headers[table.info];
    check(target && !relocations.has(target), `${table.name} belongs to no section`);
    if (!target.name.startsWith('.debug_')) relocations.set(target, readRelocations(table, target, symbols));
  }
  const sections = headers.filter(({ type }) => type === SectionType.PROGBITS || type === SectionType.NOBITS);
  return { sections, symbols: symbols.filter((symbol) => symbol !== undefined), relocations };
}
