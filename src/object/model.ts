/** The model of a BPF object that all rewriting works on. */
import { stringAt } from '../support/bytes.js';
import { Linkage } from './btf-types.js';
import type { Btf } from './btf.js';
import { Binding, SectionFlag, SectionType } from './elf.js';
import type { ElfSection, ElfSymbol } from './elf.js';
import type { Instruction, LineRecord } from './instruction.js';

export const TEXT = '.text';

export interface BpfFunction {
  /** Unique in the object. It is the C name, unless two functions share that. */
  readonly id: string;
  readonly name: string;
  /** `.text` for a subprogram; anything else makes it a program. */
  readonly section: string;
  readonly binding: number;
  readonly visibility: number;
  /** The id of its BTF `func`. */
  readonly type: number | undefined;
  readonly instructions: readonly Instruction[];
}

/** An address in a data section, such as a slot of a program array. */
export interface DataPointer {
  readonly section: ElfSection;
  readonly offset: number;
  readonly type: number;
  /** A function's id, or a symbol. */
  readonly target: string | ElfSymbol;
}

/**
 * A BPF object with no offsets in its code. Its parts are never changed: a pass takes `editable(object)` and replaces
 * whole functions in that.
 */
export interface BpfObject {
  readonly functions: Map<string, BpfFunction>;
  /** Data, maps and the licence; no code, BTF or DWARF. */
  sections: readonly ElfSection[];
  /** Those of the data sections, and externs. */
  symbols: readonly ElfSymbol[];
  pointers: readonly DataPointer[];
  readonly btf: Btf | undefined;
}

export function editable(object: BpfObject): BpfObject {
  return { ...object, functions: new Map(object.functions), btf: object.btf?.extend() };
}

export const isProgram = (fn: BpfFunction): boolean => fn.section !== TEXT;

/** Its name in the C. Clang's copy of a function for some constant arguments has more behind that. */
export const sourceNameOf = (fn: BpfFunction): string => fn.name.replace(/(\.specialized)?\.\d+$/, '');

export function programsOf(object: BpfObject): BpfFunction[] {
  return [...object.functions.values()].filter(isProgram);
}

export function licenceOf(object: BpfObject): string | undefined {
  const section = object.sections.find(({ name }) => name === 'license');
  return section && stringAt(section.bytes, 0);
}

export function setLicence(object: BpfObject, licence: string): void {
  const bytes = Buffer.from(`${licence}\0`);
  const old = object.sections.find(({ name }) => name === 'license');
  const size = Math.max(bytes.length, old?.size ?? 0);
  const flags = SectionFlag.ALLOC | SectionFlag.WRITE;
  const section = {
    name: 'license',
    type: SectionType.PROGBITS,
    flags,
    alignment: 1,
    size,
    bytes: Buffer.concat([bytes], size),
  };
  object.sections = [...object.sections.filter((other) => other !== old), section];
  object.symbols = object.symbols.map((symbol) => (old && symbol.section === old ? { ...symbol, section } : symbol));
}

/** The file name on the line records of code that we generated. */
export const GENERATED = '<ebpftest>';

/**
 * Adds a function of our own, with the BTF and the line record that the kernel wants of each. `note` is what the
 * verifier's log shows as its source.
 */
export function addFunction(
  object: BpfObject,
  {
    name,
    section = TEXT,
    note,
    instructions,
  }: { name: string; section?: string; note: string; instructions: readonly Instruction[] },
): BpfFunction {
  const { btf } = object;
  const [first, ...rest] = instructions;
  let type: number | undefined;
  let line: LineRecord | undefined;
  if (btf) {
    const signed32 = (1 << 24) | 32;
    const result = btf.add('int', 'int', 4, 0, [signed32]);
    // A program's type must show its context, and a static function's is not checked.
    const context = section === TEXT ? [] : [btf.addString('ctx'), btf.add('ptr', '', 0)];
    const prototype = btf.add('func_proto', '', result, context.length / 2, context);
    type = btf.add('func', name, prototype, section === TEXT ? Linkage.STATIC : Linkage.GLOBAL);
    line = { file: btf.addString(GENERATED), text: btf.addString(note), line: 1, column: 0 };
  }
  const binding = section === TEXT ? Binding.LOCAL : Binding.GLOBAL;
  const body = [{ ...first!, line: first!.line ?? line }, ...rest];
  const fn = { id: name, name, section, binding, visibility: 0, type, instructions: body };
  object.functions.set(name, fn);
  return fn;
}
