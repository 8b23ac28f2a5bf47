/** The C type that a test names. */
import type { CSource } from '../../compile/c-source.js';
import { debugTypesOf } from '../../compile/ir/debug-types.js';
import { typesIn } from '../../compile/ir/types.js';
import type { Btf } from '../../object/btf.js';
import { cTypeOf } from '../../object/ctype-from-btf.js';
import { CHAR, bigEndian, forEachLeaf, signed, unsigned } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { listOf, nearest } from '../../support/names.js';
import { formatValue } from '../../values/format.js';
import type { Source } from './source.js';

const BTF_KINDS = { struct: ['struct'], union: ['union'], enum: ['enum', 'enum64'], typedef: ['typedef'] } as const;
const INTEGER_SIZES: Record<string, number> = { char: 1, short: 2, int: 4, '': 4, long: 8, 'long long': 8 };

/** `keyword` is missing where the test gave a bare name, which may be a tag or a typedef. */
interface Wanted {
  readonly keyword: string | undefined;
  readonly name: string;
}

/** C's own integers and the kernel's, which a file can name whether it uses them or not. */
function integerNamed(text: string): CType | undefined {
  const [, family, bits] = /^__(u|s|be)(8|16|32|64)$/.exec(text) ?? [];
  if (family) return { u: unsigned, s: signed, be: bigEndian }[family]!(Number(bits) / 8);
  if (text === 'char') return CHAR;
  const [whole, sign, base = ''] =
    /^(?:(signed|unsigned) ?)?(char|int|short|long|long long)?(?: int)?$/.exec(text) ?? [];
  return whole ? { ...(sign === 'unsigned' ? unsigned : signed)(INTEGER_SIZES[base]!), name: text } : undefined;
}

function inBtf(btf: Btf, { keyword, name }: Wanted): CType[] {
  return Object.entries(BTF_KINDS)
    .flatMap(([word, kinds]) => ((keyword ?? word) === word ? kinds : []))
    .flatMap((kind) => btf.named(kind).get(name) ?? [])
    .map((id) => cTypeOf(btf, id));
}

function inC(c: CSource, { keyword, name }: Wanted): CType[] {
  const ir = c.ir().withAllTypes();
  return typesIn(ir)
    .filter((type) => type.name === name && (keyword ?? type.keyword) === type.keyword)
    .map(({ node }) => debugTypesOf(ir).typeOf(node));
}

const tablesOf = (source: Source): Btf[] => source.objects().flatMap(({ btf }) => btf ?? []);

function layoutOf(type: CType): string {
  const leaves: unknown[] = [];
  forEachLeaf(type, ({ name, offset, bits, type: leaf }) => leaves.push([name, offset, bits, leaf.size]));
  return JSON.stringify([type.size, leaves]);
}

function missing(source: Source, { keyword, name }: Wanted): EbpftestError {
  const kinds = Object.values(BTF_KINDS).flat();
  const known = [
    ...source.units.flatMap((c) => typesIn(c.ir().withAllTypes()).map((type) => type.name)),
    ...tablesOf(source).flatMap((btf) => kinds.flatMap((kind) => [...btf.named(kind).keys()])),
  ];
  const close = nearest(name, [...new Set(known)].filter(Boolean));
  const offer = close.length > 0 ? ` Did you mean ${listOf(close, 'or')}?` : '';
  if (source.c)
    return new EbpftestError('ERR_NAME', `${source.name} defines no ${keyword ?? 'type'} named ${name}.${offer}`);
  return new EbpftestError(
    'ERR_NAME',
    `the ${keyword ?? 'type'} ${name} is not in ${source.name}, whose BTF leaves out a type that only local variables use.${offer} ` +
      `Open the C file instead, or keep the type with this line of C:\n\n` +
      `  const ${keyword ?? 'struct'} ${name} *unused_${name} __attribute__((unused));`,
  );
}

function find(source: Source, text: string): CType {
  const integer = integerNamed(text);
  if (integer) return integer;
  const [, keyword, name] = /^(?:(struct|union|enum) )?([\p{L}_$][\p{L}\p{N}_$]*)$/u.exec(text) ?? [];
  if (!name)
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `${formatValue(text)} is not the name of a type, as 'struct event' or '__u32' is.`,
    );
  const wanted = { keyword, name };
  // An object's BTF would not show that a function has a type of its own with the same name.
  const found = [
    ...source.units.flatMap((c) => inC(c, wanted)),
    ...tablesOf(source).flatMap((btf) => inBtf(btf, wanted)),
  ];
  const complete = found.filter(({ kind }) => kind !== 'void');
  if (complete.length === 0) throw missing(source, wanted);
  if (complete.length > 1 && new Set(complete.map(layoutOf)).size > 1) {
    throw new EbpftestError(
      'ERR_NAME',
      `${source.name} has several types named ${name}: ${listOf(complete.map((type) => `${type.name} of ${type.size} bytes`))}. ` +
        'Put struct, union or enum before the name, or give the one that you mean a typedef.',
    );
  }
  return complete[0]!;
}

const known = new WeakMap<Source, Map<string, CType>>();

/** Takes `event`, `struct event`, a typedef or an integer type. An error's message is to follow a colon. */
export function typeNamedIn(source: Source, typeName: string): CType {
  if (typeof typeName !== 'string')
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `a type is named by a string, such as 'struct event', not by ${formatValue(typeName)}.`,
    );
  const types = getOrCreate(known, source, () => new Map<string, CType>());
  return getOrCreate(types, typeName, () => find(source, typeName.trim().replace(/\s+/g, ' ')));
}
