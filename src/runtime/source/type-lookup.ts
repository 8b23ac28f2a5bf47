/** The C type that a test names. */
import type { CSource } from '../../compile/c-source.js';
import { debugTypesOf } from '../../compile/ir/debug-types.js';
import { typesIn } from '../../compile/ir/types.js';
import type { Btf } from '../../object/btf.js';
import { cTypeOf } from '../../object/ctype-from-btf.js';
import { CHAR, bigEndian, signed, unsigned } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { listOf, nearest, suggestion } from '../../support/names.js';
import { formatValue } from '../../values/format.js';
import { agree, meaningOf, onePerFile } from './namesakes.js';
import type { Definition } from './namesakes.js';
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

type Files = ReturnType<Source['files']>;

function missing(where: string, files: Files, { keyword, name }: Wanted): EbpftestError {
  const kinds = Object.values(BTF_KINDS).flat();
  const known = files.flatMap(({ c, btf }) =>
    c
      ? typesIn(c.ir().withAllTypes()).map((type) => type.name)
      : kinds.flatMap((kind) => [...(btf?.named(kind).keys() ?? [])]),
  );
  const close = nearest(name, [...new Set(known)].filter(Boolean));
  const offer = close.length > 0 ? ` Did you mean ${listOf(close, 'or')}?` : '';
  if (files.some(({ c }) => c))
    return new EbpftestError('ERR_NAME', `${where} defines no ${keyword ?? 'type'} named ${name}.${offer}`);
  return new EbpftestError(
    'ERR_NAME',
    `the ${keyword ?? 'type'} ${name} is not in ${where}, whose BTF leaves out a type that only local variables use.${offer} ` +
      `Open the C file instead, or keep the type with this line of C:\n\n` +
      `  const ${keyword ?? 'struct'} ${name} *unused_${name} __attribute__((unused));`,
  );
}

function ambiguous(where: string, text: string, found: readonly Definition<CType>[]): EbpftestError {
  const { name } = found[0]!;
  const choices = onePerFile(found, meaningOf).map(({ file }) => `'${file}:${text}'`);
  const types = listOf([...new Set(found.map(({ value }) => `${value.name} of ${value.size} bytes`))]);
  const keywords = new Set(found.map(({ value }) => /^(struct|union|enum) /.exec(value.name)?.[1]));
  const way = keywords.size > 1 ? 'Put struct, union or enum before the name, or give' : 'Give';
  return new EbpftestError(
    'ERR_NAME',
    choices.length > 0
      ? `${where} has several types named ${name}, which differ. Name the one that you mean: ${listOf(choices, 'or')}.`
      : `${where} has several types named ${name}: ${types}. ${way} the one that you mean a typedef of another name.`,
  );
}

function filesLabelled(source: Source, label: string): Files {
  const files = source.files().filter((file) => file.label === label);
  if (files.length > 0) return files;
  const known = source.files().map((file) => file.label);
  throw new EbpftestError('ERR_NAME', `${source.name} has no file named ${label}. ${suggestion(label, known)}`);
}

function find(source: Source, given: string): CType {
  const colon = given.lastIndexOf(':');
  const label = colon > 0 ? given.slice(0, colon).trim() : undefined;
  const text = (label === undefined ? given : given.slice(colon + 1)).trim().replace(/\s+/g, ' ');
  const files = label === undefined ? source.files() : filesLabelled(source, label);
  const integer = integerNamed(text);
  if (integer) return integer;
  const [, keyword, name] = /^(?:(struct|union|enum) )?([\p{L}_$][\p{L}\p{N}_$]*)$/u.exec(text) ?? [];
  if (!name)
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `${formatValue(text)} is not the name of a type, as 'struct event' or '__u32' is.`,
    );
  const wanted = { keyword, name };
  const found = files.flatMap(({ label: file, c, btf }) =>
    // An object's BTF would not show that a function has a type of its own with the same name.
    (c ? inC(c, wanted) : btf ? inBtf(btf, wanted) : [])
      .filter(({ kind }) => kind !== 'void')
      .map((value) => ({ file, name, value })),
  );
  if (found.length === 0) throw missing(label ?? source.name, files, wanted);
  if (!agree(found, meaningOf)) throw ambiguous(label ?? source.name, text, found);
  // The C has more of an enum than an old object's BTF.
  const inSource = found.find(({ file }) => files.some((one) => one.c && one.label === file));
  return (inSource ?? found[0]!).value;
}

const known = new WeakMap<Source, Map<string, CType>>();

/** Takes `event`, `struct event`, a typedef or an integer type, with or without `file:` before it. An error's message is to follow a colon. */
export function typeNamedIn(source: Source, typeName: string): CType {
  if (typeof typeName !== 'string')
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `a type is named by a string, such as 'struct event', not by ${formatValue(typeName)}.`,
    );
  const types = getOrCreate(known, source, () => new Map<string, CType>());
  return getOrCreate(types, typeName, () => find(source, typeName));
}
