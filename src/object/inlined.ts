/** What an object's DWARF says that clang did to its functions. Nothing else in an object need show it. */
import { getOrCreate } from '../support/memo.js';
import { DwarfAttribute, DwarfTag, dwarfEntries } from './dwarf.js';
import type { DwarfEntry } from './dwarf.js';
import { readElf } from './elf-reader.js';

const INLINED_SUBROUTINE = 0x1d;
const CALLING_CONVENTION = 0x36;
/** The function no longer takes or returns what its prototype says. */
const NO_CALL = 3n;

export interface FunctionFacts {
  /** Missing if no call of it was inlined. Empty if an inlined call has left no code of its own. */
  inlinedInto?: string[];
  /** Clang dropped or replaced a parameter, or the result. */
  changedPrototype?: boolean;
}

const known = new WeakMap<Uint8Array, ReadonlyMap<string, FunctionFacts>>();

function readFacts(bytes: Uint8Array): Map<string, FunctionFacts> {
  const subprograms = new Map<number, DwarfEntry>();
  const inlined: [call: DwarfEntry, host: DwarfEntry][] = [];
  let host: DwarfEntry | undefined;
  for (const entry of dwarfEntries(readElf(bytes).sections)) {
    if (entry.tag === DwarfTag.SUBPROGRAM) subprograms.set(entry.offset, (host = entry));
    else if (entry.tag === INLINED_SUBROUTINE && host) inlined.push([entry, host]);
  }
  // A function that was inlined somewhere has one entry with its name, and each copy of its code refers to that.
  const nameOf = ({ attributes }: DwarfEntry): string => {
    const origin = subprograms.get(Number(attributes.get(DwarfAttribute.ABSTRACT_ORIGIN)));
    return String((origin?.attributes ?? attributes).get(DwarfAttribute.NAME));
  };

  const facts = new Map<string, FunctionFacts>();
  const factsOf = (entry: DwarfEntry): FunctionFacts => getOrCreate(facts, nameOf(entry), () => ({}));
  for (const entry of subprograms.values()) {
    if (entry.attributes.has(DwarfAttribute.INLINE)) factsOf(entry).inlinedInto ??= [];
    if (entry.attributes.get(CALLING_CONVENTION) === NO_CALL) factsOf(entry).changedPrototype = true;
  }
  for (const [call, outer] of inlined) (factsOf(call).inlinedInto ??= []).push(nameOf(outer));
  return facts;
}

/** By a function's name in the C. It is empty for an object without DWARF. */
export const functionFactsIn = (bytes: Uint8Array): ReadonlyMap<string, FunctionFacts> =>
  getOrCreate(known, bytes, () => readFacts(bytes));
