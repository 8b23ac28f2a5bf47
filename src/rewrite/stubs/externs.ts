/** Edits for a mocked kfunc or declared function, which need not exist anywhere. */
import { Assembler, register } from '../../object/assembler.js';
import { Binding } from '../../object/elf.js';
import { Code, inPlaceOf } from '../../object/instruction.js';
import type { BpfObject } from '../../object/model.js';
import type { Target } from './variant.js';

/** A program may test the address of a weak one before it calls it. For a mocked or faked one, that is not null. */
export function assumePresent(object: BpfObject, targets: readonly Target[]): void {
  const replaced = new Set(
    targets.filter(({ kind, role }) => kind === 'kfunc' && role !== 'spy').map(({ name }) => name),
  );
  for (const fn of replaced.size > 0 ? object.functions.values() : []) {
    const instructions = fn.instructions.flatMap((one) =>
      one.code === Code.LOAD_64 && one.symbol && !one.symbol.section && replaced.has(one.symbol.name)
        ? inPlaceOf(one, new Assembler().constant(register(one.dst), 1n).instructions)
        : one,
    );
    if (instructions.some((one, index) => one !== fn.instructions[index]))
      object.functions.set(fn.id, { ...fn, instructions });
  }
}

/** A kfunc that no call is left to need not exist in this kernel. */
export function weakenKfuncs(object: BpfObject, targets: readonly Target[]): void {
  const replaced = new Set(
    targets.filter(({ kind, role }) => kind === 'kfunc' && role === 'mock').map(({ name }) => name),
  );
  if (replaced.size === 0) return;
  const weak = new Map(
    object.symbols
      .filter(({ name, section }) => !section && replaced.has(name))
      .map((symbol) => [symbol, { ...symbol, binding: Binding.WEAK }]),
  );
  object.symbols = object.symbols.map((symbol) => weak.get(symbol) ?? symbol);
  for (const fn of object.functions.values()) {
    const instructions = fn.instructions.map((one) =>
      one.symbol && weak.has(one.symbol) ? { ...one, symbol: weak.get(one.symbol) } : one,
    );
    object.functions.set(fn.id, { ...fn, instructions });
  }
}
