/** Reads an object's DWARF, versions 2 to 5, for the few facts that its BTF lacks. */
import { stringAt } from '../support/bytes.js';
import { check } from './damage.js';
import type { ElfSection } from './elf.js';

export const DwarfTag = {
  ENUMERATION: 0x04,
  TYPEDEF: 0x16,
  BASE_TYPE: 0x24,
  ENUMERATOR: 0x28,
  SUBPROGRAM: 0x2e,
} as const;
export const DwarfAttribute = {
  NAME: 0x03,
  BYTE_SIZE: 0x0b,
  CONST_VALUE: 0x1c,
  INLINE: 0x20,
  ABSTRACT_ORIGIN: 0x31,
  ENCODING: 0x3e,
  TYPE: 0x49,
  STR_OFFSETS_BASE: 0x72,
} as const;

/** Text is a string, a constant a bigint, and a reference the `offset` of another entry. Other forms are left out. */
export type DwarfValue = string | bigint | number;

export interface DwarfEntry {
  readonly tag: number;
  /** In `.debug_info`. */
  readonly offset: number;
  /** 0 for a compilation unit, 1 for its children, and so on. */
  readonly depth: number;
  readonly attributes: ReadonlyMap<number, DwarfValue>;
}

class Reader {
  at: number;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array, at = 0) {
    this.#bytes = bytes;
    this.at = at;
  }

  skip(size: number): undefined {
    check((this.at += size) <= this.#bytes.length, 'its DWARF is truncated');
  }

  /** Exact up to 6 bytes. */
  number(size: number): number {
    this.skip(size);
    let value = 0;
    for (let i = 1; i <= size; i++) value = value * 256 + this.#bytes[this.at - i]!;
    return value;
  }

  constant(size: number): bigint {
    return size === 8 ? BigInt(this.number(4)) | (BigInt(this.number(4)) << 32n) : BigInt(this.number(size));
  }

  /** An unsigned LEB128 number that is a count, a code or an offset. */
  count(): number {
    let value = 0;
    for (let scale = 1, byte = 128; byte & 128; scale *= 128) value += ((byte = this.number(1)) & 127) * scale;
    return value;
  }

  leb(signed: boolean): bigint {
    let [value, bits] = [0n, 0];
    for (let byte = 128; byte & 128; bits += 7) {
      check(bits < 140, 'a number in its DWARF has no end');
      value |= BigInt((byte = this.number(1)) & 127) << BigInt(bits);
    }
    return signed ? BigInt.asIntN(bits, value) : value;
  }

  string(): string {
    const start = this.at;
    while (this.number(1) !== 0);
    return stringAt(this.#bytes, start);
  }
}

interface Unit {
  readonly start: number;
  readonly addressSize: number;
  /** The text at an offset of `.debug_str`. */
  text(offset: number): string;
  /** The text with an index in the unit's part of `.debug_str_offsets`. */
  indexedText(index: number): string | undefined;
}

type Form = (data: Reader, unit: Unit) => DwarfValue | undefined;

const skipped =
  (size: number): Form =>
  (data) =>
    data.skip(size);
const constant =
  (size: number): Form =>
  (data) =>
    data.constant(size);
const reference =
  (size: number): Form =>
  (data, unit) =>
    unit.start + data.number(size);
const indexedText =
  (size: number): Form =>
  (data, unit) =>
    unit.indexedText(data.number(size));
const block =
  (size: number): Form =>
  (data) =>
    data.skip(data.number(size));
const countedBlock: Form = (data) => data.skip(data.count());
const index: Form = (data) => void data.count();

const IMPLICIT_CONST = 0x21;

/** How to read each DW_FORM, by its number. */
// prettier-ignore
const FORMS: Record<number, Form> = {
  0x01: (data, unit) => data.skip(unit.addressSize),
  0x03: block(2), 0x04: block(4), 0x0a: block(1), 0x09: countedBlock, 0x18: countedBlock,
  0x0b: constant(1), 0x05: constant(2), 0x06: constant(4), 0x07: constant(8), 0x1e: skipped(16),
  0x0c: constant(1), 0x19: () => 1n,
  0x0d: (data) => data.leb(true), 0x0f: (data) => data.leb(false),
  0x08: (data) => data.string(), 0x0e: (data, unit) => unit.text(data.number(4)), 0x1f: skipped(4),
  0x1a: (data, unit) => unit.indexedText(data.count()),
  0x25: indexedText(1), 0x26: indexedText(2), 0x27: indexedText(3), 0x28: indexedText(4),
  0x11: reference(1), 0x12: reference(2), 0x13: reference(4), 0x14: reference(8),
  0x15: (data, unit) => unit.start + data.count(), 0x10: (data) => data.number(4), 0x20: skipped(8),
  0x17: (data) => data.number(4),
  0x1b: index, 0x22: index, 0x23: index, 0x29: skipped(1), 0x2a: skipped(2), 0x2b: skipped(3), 0x2c: skipped(4),
};

interface Abbreviation {
  tag: number;
  hasChildren: boolean;
  fields: [attribute: number, form: Form][];
}

function readAbbreviations(data: Reader): Map<number, Abbreviation> {
  const table = new Map<number, Abbreviation>();
  for (let code = data.count(); code !== 0; code = data.count()) {
    const abbreviation: Abbreviation = { tag: data.count(), hasChildren: data.number(1) !== 0, fields: [] };
    for (let name = data.count(), number = data.count(); name || number; name = data.count(), number = data.count()) {
      const implicit = number === IMPLICIT_CONST ? data.leb(true) : undefined;
      const form = implicit === undefined ? FORMS[number] : (): bigint => implicit;
      check(form, `its DWARF has the unknown form ${number}`);
      abbreviation.fields.push([name, form]);
    }
    table.set(code, abbreviation);
  }
  return table;
}

const UNIT_TYPES = { COMPILE: 1, PARTIAL: 3 };

/**
 * Every entry of every compilation unit, parents before their children. There are none without `.debug_info`. The
 * offsets of strings are relative to their sections, and BPF keeps addends in place, so relocations change nothing.
 * It throws `ERR_OBJECT` for DWARF that it cannot read, such as the compressed or 64-bit kind.
 */
export function* dwarfEntries(sections: readonly ElfSection[]): Generator<DwarfEntry> {
  const [info, abbreviations, strings, stringOffsets] = ['info', 'abbrev', 'str', 'str_offsets'].map(
    (part) => sections.find(({ name }) => name === `.debug_${part}`)?.bytes ?? new Uint8Array(),
  ) as [Uint8Array, Uint8Array, Uint8Array, Uint8Array];
  const text = (offset: number): string => {
    check(offset < strings.length, 'a name in its DWARF lies outside its table');
    return stringAt(strings, offset);
  };

  for (let start = 0, end: number; start < info.length; start = end) {
    end = start + 4 + new Reader(info, start).number(4);
    check(end <= info.length, 'its DWARF is truncated');
    const data = new Reader(info.subarray(0, end), start + 4);
    const version = data.number(2);
    check(version >= 2 && version <= 5, `its DWARF has version ${version}`);
    if (version === 5 && !Object.values(UNIT_TYPES).includes(data.number(1))) continue;
    let addressSize = version === 5 ? data.number(1) : 0;
    const table = readAbbreviations(new Reader(abbreviations, data.number(4)));
    addressSize ||= data.number(1);

    // The unit's own entry gives this base after its name, which is therefore left out.
    let base: DwarfValue | undefined;
    const unit: Unit = {
      start,
      addressSize,
      text,
      indexedText: (at) =>
        typeof base === 'number' ? text(new Reader(stringOffsets, base + at * 4).number(4)) : undefined,
    };
    for (let depth = 0; data.at < end;) {
      const offset = data.at;
      const code = data.count();
      if (code === 0) {
        depth--;
        continue;
      }
      const abbreviation = table.get(code);
      check(abbreviation, 'its DWARF uses an abbreviation that it lacks');
      const attributes = new Map<number, DwarfValue>();
      for (const [name, form] of abbreviation.fields) {
        const value = form(data, unit);
        if (value !== undefined) attributes.set(name, value);
      }
      base ??= attributes.get(DwarfAttribute.STR_OFFSETS_BASE);
      yield { tag: abbreviation.tag, offset, depth, attributes };
      if (abbreviation.hasChildren) depth++;
    }
  }
}
