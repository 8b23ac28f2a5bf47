/** The code of coverage's counters, and the data section that they count in. */
import { Binding, SectionFlag, SectionType, SymbolType } from '../../object/elf.js';
import type { ElfSymbol } from '../../object/elf.js';
import type { BpfObject } from '../../object/model.js';
import type { Expansion } from './expand.js';

export const COUNTERS_SECTION = '.data.ebpftest';
export const COUNTER_SIZE = 8;

/** Adds room for so many counters to an editable object. */
export function addCounters(object: BpfObject, count: number): ElfSymbol {
  const size = count * COUNTER_SIZE;
  const flags = SectionFlag.ALLOC | SectionFlag.WRITE;
  const section = {
    name: COUNTERS_SECTION,
    type: SectionType.PROGBITS,
    flags,
    alignment: 8,
    size,
    bytes: new Uint8Array(size),
  };
  // No C name starts with a dot, so this is none of the user's variables.
  const symbol = {
    name: '.ebpftest.counters',
    type: SymbolType.OBJECT,
    binding: Binding.GLOBAL,
    visibility: 0,
    section,
    value: 0,
    size,
  };
  object.sections = [...object.sections, section];
  object.symbols = [...object.symbols, symbol];
  return symbol;
}

/** Adds the marker's operand to a counter, or one if it has none. */
export function count({ code, operands, borrow }: Expansion, counters: ElfSymbol, index: number): void {
  borrow((address, value) => {
    code.symbolAddress(address, counters, index * COUNTER_SIZE).load(value, 8, address, 0);
    code.op(value, '+=', operands[0] ?? 1).store(address, 0, 8, value);
  });
}
