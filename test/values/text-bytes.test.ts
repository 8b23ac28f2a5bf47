import { expect, test } from 'vitest';
import { variablesOf } from '../../src/object/declarations.js';
import { readObject } from '../../src/object/read.js';
import { differences } from '../../src/values/compare.js';
import { decode } from '../../src/values/decode.js';
import { encode } from '../../src/values/encode.js';
import { snapshotOf } from '../../src/values/snapshot.js';
import { bytesOf } from '../../src/values/text-bytes.js';
import { compileText } from '../support/objects.js';

const object = readObject(
  compileText(`
  struct tape { __u8 used; char cells[3]; } tape;
  struct { struct tape tapes[1]; } nested;
  struct { char rows[2][2]; } grid;
  union { char name[4]; __u8 first; } either;
  struct { __u8 used; char cells[8]; } longer;`),
);
const types = Object.fromEntries(variablesOf(object).map(({ name, type }) => [name, type]));
const BYTES = Uint8Array.of(0, 65, 0, 7);
const read = (name: string): any => decode(types[name], BYTES);

test.each(['tape', 'nested', 'grid', 'either'])('%s is written back with the bytes after a NUL', (name) => {
  expect(encode(types[name], read(name), name)).toEqual(BYTES);
});

test('so is the copy that a mock keeps of its answer', () => {
  expect(encode(types.nested, snapshotOf(read('nested')), 'nested')).toEqual(BYTES);
});

test('a struct that was read is still a plain object', () => {
  expect(read('tape')).toStrictEqual({ used: 0, cells: 'A' });
});

test('a change to another field keeps the bytes', () => {
  expect(encode(types.tape, Object.assign(read('tape'), { used: 9 }), 'tape')).toEqual(Uint8Array.of(9, 65, 0, 7));
});

test('another string replaces them all', () => {
  expect(encode(types.tape, Object.assign(read('tape'), { cells: 'B' }), 'tape')).toEqual(Uint8Array.of(0, 66, 0, 0));
});

test('in an array of another size only the string is written', () => {
  expect(encode(types.longer, read('tape'), 'longer')).toEqual(Uint8Array.of(0, 65, 0, 0, 0, 0, 0, 0, 0));
});

test('an omitted field must be zero after a NUL too', () => {
  expect(differences(types.tape, Uint8Array.of(0, 0, 65, 0), {}, 'tape')).toEqual([
    { path: 'tape.cells', expected: '', actual: Uint8Array.of(0, 65, 0) },
  ]);
});

test('a comparison with what was read sees a change after the NUL', () => {
  expect(differences(types.tape, Uint8Array.of(0, 65, 0, 8), read('tape'), 'tape')).toMatchObject([
    { path: 'tape.cells' },
  ]);
});

test('bytesOf gives a whole field', () => {
  expect(bytesOf(read('tape'), 'cells')).toEqual(Uint8Array.of(65, 0, 7));
});

test('bytesOf gives an element of an array of strings', () => {
  expect(bytesOf(read('grid').rows, 1)).toEqual(Uint8Array.of(0, 7));
});

test('bytesOf follows an assignment', () => {
  expect(bytesOf(Object.assign(read('tape'), { cells: 'B' }), 'cells')).toEqual(Uint8Array.of(66, 0, 0));
});

test.each<[unknown, string, string]>([
  [{ ...read('tape') }, 'cells', 'not a copy'],
  [read('tape'), 'cell', 'Did you mean cells?'],
  [read('tape'), 'used', 'it is 0, not an array of char'],
  [undefined, 'cells', 'undefined is not a struct'],
])('bytesOf(%o, %s) is refused', (struct, field, message) => {
  expect(() => bytesOf(struct as any, field)).toThrow(message);
});
