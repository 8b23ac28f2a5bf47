import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Btf } from '../../src/object/btf.js';
import { cTypeOf } from '../../src/object/ctype-from-btf.js';
import { mapsOf, variablesOf } from '../../src/object/declarations.js';
import { programsOf } from '../../src/object/model.js';
import { readObject } from '../../src/object/read.js';
import { writeObject } from '../../src/object/write.js';
import { EVERYTHING, compileFile, compileText } from '../support/objects.js';

const SMALL = 'int total = 5; SEC("xdp") int pass(void *ctx) { return total; }';

test.each([
  { file: 'an empty file', bytes: () => new Uint8Array(0), says: /is empty/ },
  { file: 'C source', bytes: () => readFileSync(EVERYTHING), says: /not a BPF object, nor any ELF file.*-target bpf/ },
  { file: "the host's code", bytes: () => readFileSync('/bin/sh'), says: /ELF file for (x86-64|AArch64), not BPF/ },
  { file: 'a big-endian object', bytes: () => compileText(SMALL, { flags: ['-target', 'bpfeb'] }), says: /big-endian/ },
])('$file is refused as what it is', ({ bytes, says }) => {
  expect(() => readObject(bytes())).toThrow(says);
});

const CALLER = 'SEC("tc") int outer(int *p) { return inner(*p); }';

test.each([
  {
    inner: 'static __noinline',
    flags: ['-ffunction-sections'],
    says: /inner\(\) is called.*\.text\.inner.*-ffunction/,
  },
  { inner: '__noinline', flags: ['-ffunction-sections'], says: /inner\(\) is called.*\.text\.inner.*-ffunction/ },
  { inner: '__noinline __attribute__((cold))', flags: [], says: /in \.text\.unlikely.*hot and cold/ },
  { inner: 'SEC("tc") __noinline', flags: [], says: /inner\(\) is called.*Take the SEC\(\) off it\.$/ },
  { inner: 'SEC("tc") static __always_inline', flags: [], says: /inner\(\) is static.*or the `static`/ },
])('a subprogram outside .text is refused, as by libbpf: $inner with $flags', ({ inner, flags, says }) => {
  expect(() => readObject(compileText(`${inner} int inner(int n) { return n * 3; } ${CALLER}`, { flags }))).toThrow(
    says,
  );
});

test('variables that are not where the BTF says, as after -fdata-sections with clang 14, are refused', () => {
  const object = readObject(compileText(SMALL));
  const data = object.sections.find(({ name }) => name === '.data')!;
  Object.assign(data, { name: '.data.total' });
  expect(() => readObject(writeObject(object))).toThrow(/in \.data, and they are in \.data\.total.*-fdata-sections/);
});

test('an object cut anywhere is called truncated', () => {
  const bytes = compileFile(EVERYTHING);
  for (let length = 1; length < bytes.length; length += length < 100 ? 1 : 61) {
    expect(() => readObject(bytes.subarray(0, length))).toThrow(`truncated: it has ${length} bytes`);
  }
});

test('an object built without -g has its programs, and variables as bytes', () => {
  const object = readObject(compileText(SMALL, { flags: ['-g0'] }));
  expect(object.btf).toBeUndefined();
  expect(programsOf(object).map(({ name }) => name)).toEqual(['pass']);
  expect(variablesOf(object)).toMatchObject([{ name: 'total', type: { kind: 'bytes', size: 4 } }]);
});

test('an object at an odd address in a larger buffer reads the same', () => {
  const bytes = compileFile(EVERYTHING);
  const moved = Buffer.concat([Buffer.of(1, 2, 3), bytes, Buffer.of(4)]).subarray(3, -1);
  expect(
    mapsOf(readObject(moved))
      .map(({ name }) => name)
      .sort(),
  ).toEqual(['counts', 'stages', 'table', 'tables']);
});

test('a map of two gigabytes is no type of that size', () => {
  const text = 'struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 1u << 31); } ring SEC(".maps");';
  expect(mapsOf(readObject(compileText(text)))).toMatchObject([{ name: 'ring', maxEntries: 2 ** 31 }]);
});

test('a struct may hold pointers to functions that take it by value', () => {
  const object = readObject(compileText('struct a { void (*hooks[2])(struct a); } x;'));
  expect(variablesOf(object)[0].type.size).toBe(16);
});

test('data past the limit is refused without being allocated', () => {
  expect(() => readObject(compileText('char a[1 << 30], b[8];'))).toThrow('past the limit of 1073741824 bytes of data');
});

/** Reads a table that `fill` has added types to, and lays out the last of them. Id 1 is `int`. */
function layOut(fill: (btf: Btf) => unknown) {
  const empty = new Uint8Array(Uint32Array.of(0x1eb9f, 24, 0, 0, 0, 1, 0).buffer);
  const draft = Btf.read(empty).extend();
  draft.add('int', 'int', 4, 0, [32]);
  fill(draft);
  const btf = Btf.read(draft.bytes());
  btf.validate();
  return cTypeOf(btf, btf.count - 1);
}

const repeat = (times: number, add: (btf: Btf, last: number) => unknown) => (btf: Btf) => {
  for (let i = 0; i < times; i++) add(btf, btf.count - 1);
};

test.each([
  { types: 'a typedef of itself', fill: (btf: Btf) => btf.add('typedef', 't', 2), says: /contains itself|levels/ },
  { types: 'a pointer to itself', fill: (btf: Btf) => btf.add('ptr', '', 2), says: /contains itself/ },
  { types: 'a struct in itself', fill: (btf: Btf) => btf.add('struct', 's', 4, 1, [0, 2, 0]), says: /contains itself/ },
  { types: 'a missing type', fill: (btf: Btf) => btf.add('const', '', 9), says: /type that it lacks/ },
  { types: 'a member past the end', fill: (btf: Btf) => btf.add('struct', 's', 4, 1, [1, 1, 32]), says: /outside/ },
  { types: '100 levels', fill: repeat(100, (btf, last) => btf.add('array', '', 0, 0, [last, 1, 1])), says: /64/ },
  {
    types: 'unions that double 40 times',
    fill: repeat(40, (btf, last) => btf.add('union', '', 4, 2, [0, last, 0, 0, last, 0])),
    says: /fields in one type/,
  },
  {
    types: 'a billion empty structs',
    fill: (btf: Btf) => btf.add('array', '', 0, 0, [btf.add('struct', 'empty', 0), 1, 1e9]),
    says: /fields in one type/,
  },
  {
    types: 'a member with an endless name',
    fill: (btf: Btf) => btf.add('struct', 's', 4, 1, [btf.addString('x'.repeat(5000)), 1, 0]),
    says: /4096 bytes in a name/,
  },
])('BTF with $types is refused', ({ fill, says }) => {
  expect(() => layOut(fill)).toThrow(says);
});

test('a struct that points to an array of itself is laid out', () => {
  const type = layOut((btf) => {
    const pointer = btf.add('ptr', '', btf.add('array', '', 0, 0, [4, 1, 2]));
    btf.add('struct', 's', 8, 1, [btf.addString('p'), pointer, 0]);
  });
  expect(type).toMatchObject({ members: [{ name: 'p', type: { name: 'struct s[2] *' } }] });
});
