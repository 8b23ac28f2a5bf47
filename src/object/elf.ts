/** ELF as plain data, in which sections and symbols refer to each other directly and not by index. */

export const SectionType = { PROGBITS: 1, SYMTAB: 2, STRTAB: 3, NOBITS: 8, REL: 9 } as const;
export const SectionFlag = { WRITE: 1, ALLOC: 2, EXECUTE: 4 } as const;
export const SymbolType = { NONE: 0, OBJECT: 1, FUNC: 2, SECTION: 3, FILE: 4 } as const;
export const Binding = { LOCAL: 0, GLOBAL: 1, WEAK: 2 } as const;
export const RelocationType = { LOAD_64: 1, ADDRESS: 2, CALL: 10 } as const;

export const EM_BPF = 247;
export const HEADER_SIZE = 64;
export const SECTION_HEADER_SIZE = 64;
export const SYMBOL_SIZE = 24;
export const RELOCATION_SIZE = 16;

export interface ElfSection {
  readonly name: string;
  readonly type: number;
  readonly flags: number;
  readonly alignment: number;
  /** Of a table, or of strings. libbpf's linker joins only sections that agree on it. */
  readonly entrySize?: number;
  /** Differs from the length of `bytes` only for `.bss` and its like, which take no room in the file. */
  readonly size: number;
  readonly bytes: Uint8Array;
}

export interface ElfSymbol {
  readonly name: string;
  readonly type: number;
  readonly binding: number;
  readonly visibility: number;
  /** Missing for an extern. */
  readonly section: ElfSection | undefined;
  readonly value: number;
  readonly size: number;
  /** For a static one, the name of its C file, where the object tells. A linked object has several. */
  readonly file?: string;
}

export interface ElfRelocation {
  readonly offset: number;
  readonly type: number;
  readonly symbol: ElfSymbol;
}

/** The tables of symbols, strings and relocations are not among the sections. */
export interface Elf {
  readonly sections: readonly ElfSection[];
  readonly symbols: readonly ElfSymbol[];
  readonly relocations: ReadonlyMap<ElfSection, readonly ElfRelocation[]>;
}
