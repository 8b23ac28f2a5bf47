import fc from 'fast-check';
import { expect, test } from 'vitest';
import { variablesOf } from '../../src/object/declarations.js';
import { readObject } from '../../src/object/read.js';
import { copyOf } from '../../src/support/bytes.js';
import { differences } from '../../src/values/compare.js';
import { decode } from '../../src/values/decode.js';
import { encode } from '../../src/values/encode.js';
import { fuzzing, unlessRefused } from '../support/fuzz.js';
import { clangs, compileText } from '../support/objects.js';
import { ENUM, cTypes } from './c-types.js';

/** Random variables, with the type and the bytes that clang gives each. */
function* compiled(keywords: string[], clang?: string) {
  const variables = cTypes(keywords).chain(({ declare, values }) => values.map((value) => ({ declare, ...value })));
  const { seed, numRuns } = fuzzing(100);
  for (let done = 0; done < Math.min(numRuns, 2000); done += 100) {
    const batch = fc.sample(variables, { seed: seed + done, numRuns: 100 });
    const lines = batch.map(({ declare, c }, i) => `${declare(`v${i}`)} SEC(".data") = ${c};`);
    const found = variablesOf(readObject(compileText([ENUM, ...lines].join('\n'), { clang, flags: ['-w'] })));
    expect(found).toHaveLength(100);
    for (const { name, type, section, offset } of found) {
      const index = Number(name.slice(1));
      yield { type, bytes: copyOf(section.bytes, offset, offset + type.size), js: batch[index].js, c: lines[index] };
    }
  }
}

test.each(clangs)('structs are read and written as %s lays them out', (clang) => {
  for (const { type, bytes, js, c } of compiled(['struct'], clang)) {
    expect(decode(type, bytes), c).toEqual(js);
    expect(encode(type, js, 'v'), c).toEqual(bytes);
  }
});

test.each(clangs)('one member of a union is written as %s initialises it', (clang) => {
  for (const { type, bytes, js, c } of compiled(['struct', 'union'], clang)) {
    expect(encode(type, js, 'v'), c).toEqual(bytes);
    expect(differences(type, bytes, js, 'v'), c).toEqual([]);
  }
});

test('whatever is read can be written back, and a comparison sees each change that reading sees', () => {
  const byte = fc.oneof(fc.nat(255), fc.nat(1));
  for (const { type, c } of compiled(['struct', 'union'])) {
    const noise = fc.array(byte, { minLength: type.size, maxLength: type.size }).map((all) => Uint8Array.from(all));
    for (const [bytes, place] of fc.sample(fc.tuple(noise, fc.nat()), { ...fuzzing(0), numRuns: 5 })) {
      const value = decode(type, bytes);
      // A bool that holds neither 0 nor 1 is true, while a bit field over it may find its lowest bit clear.
      const mayConflict = /union.*(bool.* : | : .*bool)/.test(c);
      const write = () => encode(type, value, 'v');
      const written = mayConflict ? unlessRefused(write) : write();
      if (written) expect(decode(type, written), c).toEqual(value);
      expect(differences(type, bytes, value, 'v'), c).toEqual([]);
      bytes[(place >> 3) % bytes.length] ^= 1 << (place & 7);
      if (differences(type, bytes, value, 'v').length === 0) expect(decode(type, bytes), c).toEqual(value);
    }
  }
});
