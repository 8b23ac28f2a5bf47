/** From an object's bytes to the model. */
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { emptyBtfExt, readBtfExt } from './btf-ext.js';
import type { BtfExt } from './btf-ext.js';
import { Btf } from './btf.js';
import { calleesOf } from './call-graph.js';
import { LIMITS, check, checkLimit } from './damage.js';
import { readElf } from './elf-reader.js';
import { Binding, SectionFlag, SectionType, SymbolType } from './elf.js';
import type { Elf, ElfSection, ElfSymbol } from './elf.js';
import { enumLookupIn } from './enums.js';
import { decodeInstructions } from './instruction-codec.js';
import type { Draft } from './instruction-codec.js';
import { Code, Pseudo } from './instruction.js';
import { isProgram } from './model.js';
import type { BpfFunction, BpfObject, DataPointer } from './model.js';

const isCode = (section: ElfSection | undefined): boolean =>
  section !== undefined && (section.flags & SectionFlag.EXECUTE) !== 0 && section.type === SectionType.PROGBITS;
const isData = (section: ElfSection): boolean => !isCode(section) && !/^\.(debug_|BTF|eh_frame)/.test(section.name);

type DraftFunction = { -readonly [K in keyof BpfFunction]: BpfFunction[K] };

/** One section of code by slot, while it still has offsets. */
interface Listing {
  slots: (Draft | undefined)[];
  starts: Map<number, DraftFunction>;
}

function readFunctions(elf: Elf, functions: Map<string, BpfFunction>): Map<ElfSection, Listing> {
  const listings = new Map<ElfSection, Listing>();
  const code = elf.sections.filter(isCode);
  checkLimit(
    code.reduce((sum, { size }) => sum + size / 8, 0),
    LIMITS.instructions,
    'instructions',
  );
  const symbols = elf.symbols.filter(({ type, section }) => type === SymbolType.FUNC && isCode(section));
  const place = new Map(code.map((section, index) => [section, index]));
  symbols.sort((a, b) => place.get(a.section!)! - place.get(b.section!)! || a.value - b.value);

  for (const { name, section, value, size, binding, visibility } of symbols) {
    const { slots, starts } = getOrCreate(listings, section!, () => ({ slots: [], starts: new Map() }));
    // A function that cannot return has no instructions, and an alias has another's.
    if (size === 0 || starts.has(value)) continue;
    check(value % 8 === 0 && size % 8 === 0 && value >= slots.length * 8, `function ${name} is out of place`);
    const own = decodeInstructions(section!.bytes.subarray(value, value + size));
    own.forEach((instruction, slot) => (slots[value / 8 + slot] = instruction));
    const id = functions.has(name) ? `${name}.${functions.size}` : name;
    const instructions = own.filter((instruction) => instruction !== undefined);
    const fn = { id, name, section: section!.name, binding, visibility, type: undefined, instructions };
    starts.set(value, fn);
    functions.set(id, fn);
  }
  return listings;
}

function functionAt(listings: Map<ElfSection, Listing>, section: ElfSection, offset: number): string {
  const fn = listings.get(section)?.starts.get(offset);
  check(fn, `something refers to byte ${offset} of ${section.name}, where no function starts`);
  return fn.id;
}

/** Where a weak function was replaced, the linker leaves its code and relocations in place, with no symbol. */
function isOrphaned({ slots }: Listing, offset: number): boolean {
  return offset % 8 === 0 && !slots[offset / 8] && slots[offset / 8 - 1]?.code !== Code.LOAD_64;
}

function link(elf: Elf, listings: Map<ElfSection, Listing>): void {
  for (const [section, listing] of listings) {
    const { slots } = listing;
    for (const { offset, symbol } of elf.relocations.get(section) ?? []) {
      if (isOrphaned(listing, offset)) continue;
      const instruction = slots[offset / 8];
      const { code, imm } = instruction ?? { imm: 0 };
      check(
        instruction && (code === Code.CALL || code === Code.LOAD_64),
        `a relocation in ${section.name} is misplaced`,
      );
      if (isCode(symbol.section)) {
        const distance = code === Code.CALL ? (imm + 1) * 8 : imm;
        instruction.callee = functionAt(listings, symbol.section!, symbol.value + distance);
      } else {
        check(!symbol.section || (isData(symbol.section) && code !== Code.CALL), `${symbol.name} is misused`);
        instruction.symbol = symbol;
      }
    }
    slots.forEach((instruction, slot) => {
      if (
        instruction?.code !== Code.CALL ||
        instruction.src !== Pseudo.CALL ||
        instruction.callee ||
        instruction.symbol
      )
        return;
      instruction.callee = functionAt(listings, section, (slot + instruction.imm + 1) * 8);
    });
  }
}

/** For a function that clang put in a section such as `.text.name`. */
export const TEXT_ADVICE = 'Build it without -ffunction-sections, and without the attributes hot and cold.';

/** libbpf takes every function outside `.text` for a program, and opens no object in which one is static or called. */
function checkSubprograms(functions: ReadonlyMap<string, BpfFunction>): void {
  const all = [...functions.values()];
  const called = new Set(all.flatMap(calleesOf));
  const stray = all.find((fn) => isProgram(fn) && (fn.binding === Binding.LOCAL || called.has(fn.id)));
  if (!stray) return;
  const advice = stray.section.startsWith('.text.')
    ? TEXT_ADVICE
    : `Take the SEC() off it${called.has(stray.id) ? '' : ', or the `static` if it is a program'}.`;
  throw new EbpftestError(
    'ERR_OBJECT',
    `${stray.name}() is ${called.has(stray.id) ? 'called' : 'static'}, so libbpf wants it in .text, and it is in ${stray.section}. ${advice}`,
  );
}

function annotate(listings: Map<ElfSection, Listing>, ext: BtfExt, btf: Btf): void {
  const checked = new Set<number>();
  const text = (offset: number): number => {
    if (!checked.has(offset)) btf.string(offset);
    checked.add(offset);
    return offset;
  };
  for (const [{ name, size }, listing] of listings) {
    const { slots, starts } = listing;
    for (const [offset, type] of ext.functions.get(name) ?? []) {
      btf.typeOf(btf.typeOf(type!, 'func').type, 'func_proto');
      const fn = starts.get(offset!);
      if (fn) fn.type = type;
    }
    for (const [offset, file, source, place] of ext.lines.get(name) ?? []) {
      const instruction = slots[offset! / 8];
      if (instruction)
        instruction.line = { file: text(file!), text: text(source!), line: place! >>> 10, column: place! & 1023 };
    }
    for (const [offset, type, access, kind] of ext.core.get(name) ?? []) {
      if (offset! < size && isOrphaned(listing, offset!)) continue;
      const instruction = slots[offset! / 8];
      check(instruction && type! < btf.count, `a CO-RE record in ${name} points nowhere`);
      instruction.core = { type: type!, access: text(access!), kind: kind! };
    }
  }
}

function readPointers(elf: Elf, listings: Map<ElfSection, Listing>, kept: Set<ElfSymbol>): DataPointer[] {
  return elf.sections.filter(isData).flatMap((section) =>
    (elf.relocations.get(section) ?? []).map(({ offset, type, symbol }) => {
      // The entries of a jump table are places inside a function. `writeObject` refuses such an object.
      if (!isCode(symbol.section) || section.name === '.jumptables') {
        check(kept.has(symbol) || isCode(symbol.section), `${section.name} refers to debug information`);
        return { section, offset, type, target: symbol };
      }
      const addend =
        section.bytes.length === 0 ? 0 : Buffer.from(section.bytes.subarray(offset, offset + 4)).readUInt32LE();
      return { section, offset, type, target: functionAt(listings, symbol.section!, symbol.value + addend) };
    }),
  );
}

/** libbpf fails on a list of variables that has no section, with a bare ENOENT. */
function checkDataSections({ sections }: Elf, btf: Btf): void {
  for (const name of ['.data', '.rodata', '.bss']) {
    const id = btf.find(name, 'datasec');
    if (id === undefined || btf.typeOf(id, 'datasec').size > 0 || sections.some((one) => one.name === name)) continue;
    const actual = sections.find((one) => one.name.startsWith(`${name}.`));
    if (!actual) continue;
    throw new EbpftestError(
      'ERR_OBJECT',
      `its BTF puts variables in ${name}, and they are in ${actual.name}, which libbpf refuses. ` +
        'Build it without -fdata-sections, or with a newer clang.',
    );
  }
}

function readBtf(elf: Elf): { btf: Btf; ext: BtfExt } | undefined {
  const bytesOf = (name: string): Uint8Array | undefined =>
    elf.sections.find((section) => section.name === name)?.bytes;
  const [types, ext, dwarf] = [bytesOf('.BTF'), bytesOf('.BTF.ext'), bytesOf('.debug_str')];
  if (!types) return undefined;
  const btf = Btf.read(types);
  btf.validate();
  checkDataSections(elf, btf);
  const producer = /clang version (\d+)/.exec(Buffer.from(dwarf?.subarray(0, 200) ?? []).toString());
  if (Number(producer?.[1]) <= 14) btf.enumLookup = enumLookupIn(elf.sections);
  return { btf, ext: ext ? readBtfExt(ext, btf) : emptyBtfExt() };
}

/** Throws an error of ours for bytes that are no sound BPF object. The model shares memory with `bytes`. */
export function readObject(bytes: Uint8Array): BpfObject {
  const elf = readElf(bytes);
  const functions = new Map<string, BpfFunction>();
  const listings = readFunctions(elf, functions);
  link(elf, listings);
  checkSubprograms(functions);
  const types = readBtf(elf);
  if (types) annotate(listings, types.ext, types.btf);
  const sections = elf.sections.filter(isData);
  const data = new Set(sections);
  const symbols = elf.symbols.filter(({ section }) => !section || data.has(section));
  const kept = new Set(symbols);
  for (const { instructions } of functions.values()) {
    check(
      instructions.every(({ symbol }) => !symbol || kept.has(symbol)),
      'its code refers to a table of its own',
    );
  }
  return { functions, sections, symbols, pointers: readPointers(elf, listings, kept), btf: types?.btf };
}
