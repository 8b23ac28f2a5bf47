/** Random C types, each with a value in two spellings: a C initialiser, and what we should read. */
import fc from 'fast-check';

export interface Sample {
  /** The declaration of `name` with this type. */
  declare: (name: string) => string;
  values: fc.Arbitrary<{ c: string; js: unknown }>;
}

export const ENUM = 'enum level { LOW, MIDDLE = 9, HIGH = 70000 };';

const literal = (value: bigint) => `${BigInt.asUintN(64, value)}ULL`;

function integer(type: string, bits: number, { suffix = '', wrap = '' } = {}): Sample {
  const span = 2n ** BigInt(bits);
  const range = type.startsWith('__s') ? { min: -span / 2n, max: span / 2n - 1n } : { min: 0n, max: span - 1n };
  return {
    declare: (name) => `${type} ${name}${suffix}`,
    values: fc
      .bigInt(range)
      .map((value) => ({ c: `${wrap}(${literal(value)})`, js: bits > 53 ? value : Number(value) })),
  };
}

const simple = <T>(declare: Sample['declare'], values: fc.Arbitrary<T>, c: (value: T) => string): Sample => ({
  declare,
  values: values.map((js) => ({ c: c(js), js })),
});

const scalar: fc.Arbitrary<Sample> = fc.constantFrom(
  ...[8, 16, 32, 64].flatMap((bits) => [integer(`__u${bits}`, bits), integer(`__s${bits}`, bits)]),
  ...[16, 32, 64].map((bits) => integer(`__be${bits}`, bits, { wrap: `__builtin_bswap${bits}` })),
  integer('void *', 64, { wrap: '(void *)' }),
  simple((name) => `bool ${name}`, fc.boolean(), String),
  simple((name) => `enum level ${name}`, fc.constantFrom(0, 9, 70000), String),
  simple((name) => `char ${name}[5]`, fc.stringMatching(/^[a-z]{0,5}$/), JSON.stringify),
  simple(
    (name) => `__u8 ${name}[3]`,
    fc.uint8Array({ minLength: 3, maxLength: 3 }),
    (bytes) => `{ ${bytes.join()} }`,
  ),
);

const bitField = fc
  .tuple(fc.constantFrom('__u', '__s'), fc.constantFrom(8, 16, 32, 64), fc.noBias(fc.nat(63)))
  .map(([sign, size, width]) => integer(`${sign}${size}`, (width % size) + 1, { suffix: ` : ${(width % size) + 1}` }));

function arrayOf(element: Sample, length: number): Sample {
  const bytes = element.declare('') === '__u8 ';
  return {
    declare: (name) => element.declare(`${name}[${length}]`),
    values: fc.array(element.values, { minLength: length, maxLength: length }).map((items) => ({
      c: `{ ${items.map(({ c }) => c).join()} }`,
      js: bytes ? Uint8Array.from(items, ({ js }) => js as number) : items.map(({ js }) => js),
    })),
  };
}

function recordOf(keyword: string, members: Sample[], packed: boolean): Sample {
  const body = members.map((member, i) => `${member.declare(`m${i}`)};`).join(' ');
  // A union is given one member, as in C.
  const given = keyword === 'union' ? [members.length - 1] : [...members.keys()];
  return {
    declare: (name) => `${keyword} { ${body} } ${packed ? '__attribute__((packed)) ' : ''}${name}`,
    values: fc.tuple(...given.map((i) => members[i].values)).map((fields) => ({
      c: `{ ${fields.map(({ c }, i) => `.m${given[i]} = ${c}`).join()} }`,
      js: Object.fromEntries(fields.map(({ js }, i) => [`m${given[i]}`, js])),
    })),
  };
}

export function cTypes(keywords: string[], depth = 2): fc.Arbitrary<Sample> {
  const inner = depth === 0 ? scalar : fc.oneof(scalar, cTypes(keywords, depth - 1));
  const array = fc.tuple(inner, fc.integer({ min: 1, max: 3 })).map(([element, length]) => arrayOf(element, length));
  const members = fc.array(fc.oneof(inner, inner, array, bitField), { minLength: 1, maxLength: 5 });
  return fc.tuple(fc.constantFrom(...keywords), members, fc.boolean()).map((parts) => recordOf(...parts));
}
