/**
 * The true values of enumerators. The BTF of clang 14 and older keeps 32 bits of each, and marks no enum as signed. The
 * DWARF beside it has the rest.
 */
import { hasCode } from '../support/errors.js';
import { lazy } from '../support/memo.js';
import type { BtfTypeOf } from './btf-types.js';
import { DwarfAttribute, DwarfTag, dwarfEntries } from './dwarf.js';
import type { DwarfEntry } from './dwarf.js';
import type { ElfSection } from './elf.js';

type BtfEnum = BtfTypeOf<'enum' | 'enum64'>;
type Enumerators = readonly { name: string; value: bigint }[];

export interface EnumValues {
  readonly signed: boolean;
  /** Missing where they have lost bits that nothing else in the object holds. */
  readonly values: Enumerators | undefined;
}

/** Finds an enum of the BTF in the DWARF. */
export type EnumLookup = (type: BtfEnum) => EnumValues | undefined;

const SIGNED_ENCODINGS = [5n, 6n];

/** All that BTF and DWARF agree on. Functions may each have an enum of the same name. */
const identityOf = (name: string, size: number, values: Enumerators): string =>
  [name, size, ...values.map(({ name, value }) => `${name}=${BigInt.asUintN(32, value)}`)].join();

function enumsInDwarf(sections: readonly ElfSection[]): Map<string, EnumValues> {
  const types = new Map<unknown, DwarfEntry>();
  const found: { entry: DwarfEntry; values: Enumerators[number][] }[] = [];
  for (const entry of dwarfEntries(sections)) {
    const { tag, offset, attributes } = entry;
    const [name, value] = [attributes.get(DwarfAttribute.NAME), attributes.get(DwarfAttribute.CONST_VALUE)];
    if (tag === DwarfTag.BASE_TYPE || tag === DwarfTag.TYPEDEF) types.set(offset, entry);
    else if (tag === DwarfTag.ENUMERATION) found.push({ entry, values: [] });
    else if (tag === DwarfTag.ENUMERATOR && typeof value === 'bigint')
      found.at(-1)?.values.push({ name: String(name), value });
  }
  const isSigned = (entry: DwarfEntry | undefined, depth = 0): boolean =>
    entry !== undefined &&
    depth < 64 &&
    (SIGNED_ENCODINGS.includes(entry.attributes.get(DwarfAttribute.ENCODING) as bigint) ||
      isSigned(types.get(entry.attributes.get(DwarfAttribute.TYPE)), depth + 1));
  return new Map(
    found.map(({ entry, values }) => {
      const name = String(entry.attributes.get(DwarfAttribute.NAME) ?? '');
      const size = Number(entry.attributes.get(DwarfAttribute.BYTE_SIZE));
      const signed = isSigned(entry) || values.some(({ value }) => value < 0n);
      return [identityOf(name, size, values), { signed, values }];
    }),
  );
}

/** For an object from clang 14 or older. It reads the DWARF on first use. */
export function enumLookupIn(sections: readonly ElfSection[]): EnumLookup {
  const enums = lazy(() => {
    try {
      return enumsInDwarf(sections);
    } catch (error) {
      if (hasCode(error, 'ERR_OBJECT')) return undefined;
      throw error;
    }
  });
  return ({ name, size, values }) => enums()?.get(identityOf(name, size, values));
}

/** `lookup` is missing where the object has no DWARF, or its compiler writes enums whole. */
export function enumValuesOf(type: BtfEnum, lookup: EnumLookup | undefined): EnumValues {
  if (type.kind === 'enum64' || type.signed) return type;
  // Newer compilers use enum64 for this size, and an enum has it only if one of its values needs more than 32 bits.
  const cut = type.size === 8 && type.values.length > 0;
  const mayBeNegative = type.values.some(({ value }) => value >= 2n ** 31n);
  const whole = cut || mayBeNegative ? lookup?.(type) : undefined;
  if (whole) return whole;
  if (cut) return { signed: false, values: undefined };
  // Only a negative value has bits outside a type of fewer than 4 bytes.
  if (mayBeNegative && type.size < 4)
    return { signed: true, values: type.values.map(({ name, value }) => ({ name, value: BigInt.asIntN(32, value) })) };
  return type;
}
