/** Sound requests for the core, and ways to damage them. */
import fc from 'fast-check';
import { Command } from '../../src/kernel/client/commands.js';
import type { Kernel } from '../../src/kernel/client/kernel.js';
import { NONE, Request } from '../../src/kernel/client/wire.js';
import { request } from './support.js';

export const SHAPE = { type: 2, keySize: 4, valueSize: 8, maxEntries: 1, flags: 0 };
const bytes = (size: number) => new Uint8Array(size);
/** r0 = 0; exit */
const RETURN_0 = Uint8Array.of(0xb7, 0, 0, 0, 0, 0, 0, 0, 0x95, 0, 0, 0, 0, 0, 0, 0);

export interface Sample {
  name: keyof typeof Command;
  bytes: Uint8Array;
  /** The words of its arguments, from the first up to the second, that damage leaves alone. */
  kept?: [number, number];
}

export function encode(name: Sample['name'], args: (number | Uint8Array)[]): Sample {
  const made = new Request().begin(Command[name]);
  for (const one of args) {
    if (typeof one === 'number') made.word(one);
    else made.block(one);
  }
  made.finish();
  return { name, bytes: made.bytes.slice(0, made.length) };
}

/** Opens one of everything. `using` has a request for each command that acts on those, and `closing` ends them. */
export function samples(kernel: Kernel) {
  const { handle, programFds, mapFds } = kernel.loadObject(request());
  const [program, [table, counts, , data]] = [programFds[0]!, mapFds as number[]];
  const mapping = (kernel.mapMemory(data!, 0, 8, true) as { handle: number }).handle;
  const own = (kernel.createMap(SHAPE) as { fd: number }).fd;
  const event = kernel.openPerfEvent(kernel.listCpus().current, true);
  const [value, perCpu] = [kernel.describeMap(table!).valueSize, 8 * kernel.possibleCpus()];
  const run = [program, 1, 1, NONE, 0, bytes(64), bytes(0), 256, 192];
  return {
    using: [
      encode('describeProgram', [program]),
      { ...encode('runProgram', run), kept: [1, 3] },
      { ...encode('timeRuns', [program, 0, ...run]), kept: [3, 5] },
      encode('describeMap', [table!]),
      encode('mapUpdate', [table!, NONE, 0, 1, bytes(4), bytes(value)]),
      encode('mapLookup', [counts!, bytes(4), bytes(perCpu)]),
      encode('mapNextKey', [counts!, bytes(4)]),
      encode('mapLookupBatch', [counts!, bytes(0), 1]),
      encode('mapUpdateBatch', [counts!, NONE, 2, bytes(8), bytes(2 * perCpu)]),
      encode('mapPop', [table!, 2]),
      encode('mapDelete', [table!, NONE, 1, bytes(4)]),
      encode('readMemory', [mapping, 0, 8]),
      encode('writeMemory', [mapping, 0, bytes(8)]),
      encode('lostSamples', [event]),
    ] satisfies Sample[],
    others: [encode('ping', []), encode('listCpus', []), encode('tryProgram', [3, 0, 0, RETURN_0])],
    closing: [
      encode('unmapMemory', [mapping]),
      encode('closeFd', [own]),
      encode('closeFd', [event]),
      encode('closeObject', [handle]),
    ],
  };
}

/** Requests that open something, or read beyond the session. Damaged, they are fit only for a guest. */
export function openingSamples(kernel: Kernel) {
  const { bytes: object } = request();
  const [table, , , data] = kernel.loadObject(request()).mapFds as number[];
  const text = (words: string) => Buffer.from(words);
  const [program, map] = [
    [text('last'), 3, 0, 0, 0, 0],
    [text('table'), 1, 1, table!, 0, 0, 0, bytes(0)],
  ];
  return [
    encode('describeSystem', []),
    encode('countCpus', []),
    encode('readFile', [text('/proc/version')]),
    encode('listFolder', [text('/sys/kernel')]),
    encode('openPrivateNetwork', []),
    encode('linkObjects', [1, text('a.o'), bytes(64)]),
    encode('dumpBtf', [bytes(24)]),
    // What is in an object is libbpf's to check, and test/object/objects.fuzz.test.ts covers that.
    {
      ...encode('loadObject', [text('name'), object, bytes(0), 1, ...program, 1, ...map]),
      kept: [2, 3 + object.length / 4],
    },
    encode('createMap', [2, 4, 8, 1, 0, 0]),
    encode('openMapById', [kernel.describeMap(table!).id]),
    encode('mapMemory', [data!, 0, 8, 1]),
    encode('openPerfEvent', [0, 1]),
  ] satisfies Sample[];
}

const WORDS = [0, 1, 2, 3, 4, 7, 8, 64, 255, 4096, 2 ** 20, 2 ** 30, 2 ** 31, 2 ** 32 - 2, 2 ** 32 - 1];

/** Changes to some words, and a new length. */
export const damage = fc.record({
  words: fc.array(fc.tuple(fc.nat(999), fc.constantFrom(...WORDS)), { maxLength: 3 }),
  resize: fc.oneof(fc.constant(0), fc.integer({ min: -6, max: 3 })),
});
export type Damage = typeof damage extends fc.Arbitrary<infer T> ? T : never;

/** The words from `from` up to `to` keep their values. */
export function damaged(sound: Uint8Array, { words, resize }: Damage, [from, to] = [0, 0]) {
  const result = new Uint32Array(Math.max(0, sound.length / 4 + resize));
  result.set(new Uint32Array(sound.slice(0, result.byteLength).buffer));
  const places = [...result.keys()].filter((index) => index < from || index >= to);
  for (const [place, word] of places.length > 0 ? words : []) result[places[place % places.length]!] = word;
  return new Uint8Array(result.buffer);
}

/**
 * The same command with other arguments, and its length made to fit them. It stays that command, so that it reaches
 * only what `samples` opened, and keeps its counts of runs, so that it ends soon.
 */
export function damagedRequest({ name, bytes, kept }: Sample, how: Damage) {
  const args = damaged(bytes.subarray(8), how, kept);
  return Buffer.concat([new Uint8Array(Uint32Array.of(Command[name], args.length).buffer), args]);
}
