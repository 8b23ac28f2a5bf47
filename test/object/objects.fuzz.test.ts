import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { typeOfSection } from '../../src/kernel/program-types.js';
import { sourceOf } from '../../src/object/call-graph.js';
import { cTypeOf, prototypeOf } from '../../src/object/ctype-from-btf.js';
import { enumsOf, mapsOf, variablesOf } from '../../src/object/declarations.js';
import type { MapDefinition } from '../../src/object/declarations.js';
import { programsOf } from '../../src/object/model.js';
import type { BpfObject } from '../../src/object/model.js';
import { readObject } from '../../src/object/read.js';
import { writeObject } from '../../src/object/write.js';
import { flowOf } from '../../src/rewrite/analysis/flow.js';
import { decode } from '../../src/values/decode.js';
import { encode } from '../../src/values/encode.js';
import { fuzzing, unlessRefused } from '../support/fuzz.js';
import { EVERYTHING, compileFile, samples } from '../support/objects.js';
import { root, scratch, shell } from '../support/scratch.js';
import { mutate, mutations } from './mutations.js';

const originals = [
  ...Array<Uint8Array>(3).fill(compileFile(EVERYTHING)),
  ...samples.filter(({ name }) => /^(xdp-dispatcher|xdpfilt_alw_tcp)\.o$/.test(name)).map(({ bytes }) => bytes()),
];
const cases = fc.tuple(fc.noBias(fc.nat(originals.length - 1)), mutations);

/** All that the layers above ask of an object. */
function uses(object: BpfObject) {
  const { btf } = object;
  const ids = Array.from({ length: btf?.count ?? 0 }, (_, id) => id);
  return [
    () => mapsOf(object),
    () => variablesOf(object),
    () => btf && enumsOf(btf),
    () => readObject(writeObject(object)),
    ...ids.map((id) => () => {
      const type = cTypeOf(btf!, id);
      if (type.kind === 'pointer') type.target();
      if (type.kind === 'struct' && type.size < 4096)
        encode(type, decode(type, new Uint8Array(type.size).fill(1)), 'x');
    }),
    ...[...object.functions.values()].flatMap((fn) => [
      () => flowOf(object, fn),
      () => sourceOf(object, fn, 20),
      () => fn.type !== undefined && prototypeOf(btf!, fn.type),
    ]),
  ];
}

test('a damaged object is read, or refused with an error of ours', () => {
  let accepted = 0;
  const property = fc.property(cases, ([which, changes]) => {
    const object = unlessRefused(() => readObject(mutate(originals[which], changes)));
    if (!object) return;
    accepted++;
    for (const use of uses(object)) unlessRefused(use);
  });
  fc.assert(property, fuzzing(2000));
  expect(accepted).toBeGreaterThan(0);
});

const footprint = (map: MapDefinition | undefined): number =>
  map ? Math.max(map.maxEntries, 1) * (map.key.size + map.value.size + 64) + footprint(map.inner) : 0;

/** What we would ask of libbpf, unless we refuse the object, or it would take much of the kernel's memory. */
function requestFor(bytes: Buffer) {
  const object = readObject(bytes);
  const sizes = [...mapsOf(object).map(footprint), ...object.sections.map(({ size }) => size)];
  if (sizes.some((size) => size > 2 ** 23)) return undefined;
  const programs = programsOf(object).flatMap(({ name, section }) => {
    const type = typeOfSection(section);
    return type ? [{ name, type: type.number, attachType: type.attachType, flags: type.flags }] : [];
  });
  const maps = mapsOf(object).map(({ name }) => ({ name }));
  return { bytes: bytes.toString('base64'), name: 'damaged', programs, maps };
}

test('what the reader accepts does not crash or hang libbpf', () => {
  skipIfIncapable();
  // CO-RE against the fixture's own types spares libbpf the kernel's, which take most of a load's time.
  const folder = scratch({ 'types.o': originals[0] });
  const all = fc.sample(cases, fuzzing(800));
  for (let from = 0; from < all.length; from += 400) {
    const batch = all.slice(from, from + 400).flatMap(([which, changes]) => {
      const request = unlessRefused(() => requestFor(mutate(originals[which], changes)));
      return request ? [{ ...request, recipe: { which, changes } }] : [];
    });
    writeFileSync(join(folder, 'batch'), JSON.stringify(batch));
    const run = shell([
      process.execPath,
      join(root, 'test/native/load-each.js'),
      join(folder, 'batch'),
      join(folder, 'types.o'),
    ]);
    const last = batch[Number(run.stdout.trim().split('\n').at(-1))];
    expect(run, JSON.stringify(last?.recipe)).toMatchObject({ status: 0, signal: null, stderr: '' });
  }
});
