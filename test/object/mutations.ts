/** Damage aimed at the parts of an object that have structure. */
import fc from 'fast-check';

export interface Mutation {
  part: number;
  place: number;
  how: 'byte' | 'bit' | 'word' | 'add' | 'copy';
  value: number;
}

/** Start and size of the header, the table of sections, and each section but DWARF's. */
function outputWritesOf(bytes: Buffer): [number, number][] {
  const [table, count] = [bytes.readUInt32LE(40), bytes.readUInt16LE(60)];
  const field = (index: number, at: number) => bytes.readUInt32LE(table + index * 64 + at);
  const names = field(bytes.readUInt16LE(62), 24);
  const parts: [number, number][] = [[0, 64], ...Array(3).fill([table, count * 64])];
  for (let index = 1; index < count; index++) {
    const name = bytes.toString('latin1', names + field(index, 0), bytes.indexOf(0, names + field(index, 0)));
    const [start, size] = [field(index, 24), field(index, 32)];
    if (/debug|\.rel\.BTF/.test(name) || field(index, 4) === 8 || size < 4) continue;
    // BTF's records weigh most, and its strings little.
    if (name === '.BTF') parts.push(...Array(10).fill([start, 24 + bytes.readUInt32LE(start + 12)]));
    parts.push(...Array(name === '.BTF.ext' || name === '.symtab' ? 4 : 1).fill([start, size]));
  }
  return parts;
}

const anyOf = (count: number) => fc.noBias(fc.nat(count - 1));

export const mutations: fc.Arbitrary<Mutation[]> = fc.array(
  fc.record({
    part: anyOf(1000),
    place: anyOf(2 ** 24),
    how: fc.constantFrom('byte', 'bit', 'word', 'add', 'copy'),
    value: fc.oneof(
      anyOf(4),
      anyOf(80),
      anyOf(2 ** 32),
      fc.constantFrom(255, 2 ** 16 - 1, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1),
    ),
  }),
  { minLength: 1, maxLength: 4 },
);

export function mutate(original: Uint8Array, changes: readonly Mutation[]) {
  const bytes = Buffer.from(original);
  const parts = outputWritesOf(bytes);
  for (const { part, place, how, value } of changes) {
    const [start, size] = parts[part % parts.length];
    const word = (at: number) => start + (at % (size >> 2)) * 4;
    if (how === 'byte') bytes[start + (place % size)] = value;
    else if (how === 'bit') bytes[start + (place % size)] ^= 1 << (value & 7);
    else if (how === 'word') bytes.writeUInt32LE(value, word(place));
    else if (how === 'add')
      bytes.writeUInt32LE((bytes.readUInt32LE(word(place)) + (value % 17) - 8) >>> 0, word(place));
    else bytes.writeUInt32LE(bytes.readUInt32LE(word(value)), word(place));
  }
  return bytes;
}
