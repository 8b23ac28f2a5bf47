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
      encode('runProgram', run),
      encode('timeRuns', [program, 0, ...run]),
      encode('describeMap', [table!]),
      encode('mapUpdate', [table!, NONE, 0, 1, bytes(4), bytes(value)]),
      encode('mapLookup', [counts!, bytes(4), bytes(perCpu)]),
      encode('mapNextKey', [counts!, bytes(4)]),
      encode('mapLookupBatch', [counts!, bytes(0), 1]),
      encode('mapUpdateBatch', [counts!, NONE, 2, bytes(8), bytes(2 * perCpu)]),
      encode('mapLookupAndDelete', [table!, bytes(4)]),
      encode('mapDelete', [table!, NONE, 1, bytes(4)]),
      encode('readMemory', [mapping, 0, 8]),
      encode('writeMemory', [mapping, 0, bytes(8)]),
      encode('lostSamples', [event]),
    ],
    others: [encode('ping', []), encode('listCpus', []), encode('tryProgram', [3, 0, 0, RETURN_0])],
    closing: [
      encode('unmapMemory', [mapping]),
      encode('closeFd', [own]),
      encode('closeFd', [event]),
      encode('closeObject', [handle]),
    ],
  };
}

const WORDS = [0, 1, 2, 3, 4, 7, 8, 64, 255, 4096, 2 ** 20, 2 ** 30, 2 ** 31, 2 ** 32 - 2, 2 ** 32 - 1];

/** Changes to some words, and a new length. */
export const damage = fc.record({
  words: fc.array(fc.tuple(fc.nat(999), fc.constantFrom(...WORDS)), { maxLength: 3 }),
  resize: fc.oneof(fc.constant(0), fc.integer({ min: -6, max: 3 })),
});
export type Damage = typeof damage extends fc.Arbitrary<infer T> ? T : never;

/** Words that `mayChange` refuses keep their values. */
export function damaged(sound: Uint8Array, { words, resize }: Damage, mayChange = (_index: number) => true) {
  const result = new Uint32Array(Math.max(0, sound.length / 4 + resize));
  result.set(new Uint32Array(sound.slice(0, result.byteLength).buffer));
  for (const [place, word] of words) if (mayChange(place % result.length)) result[place % result.length] = word;
  return new Uint8Array(result.buffer);
}

/**
 * The same command with other arguments, and its length made to fit them. It stays that command, so that it reaches
 * only what `samples` opened, and keeps its counts of runs, so that it ends soon.
 */
export function damagedRequest({ name, bytes }: Sample, how: Damage) {
  const counts = name === 'runProgram' ? [1, 2] : name === 'timeRuns' ? [3, 4] : [];
  const args = damaged(bytes.subarray(8), how, (index) => !counts.includes(index));
  return Buffer.concat([new Uint8Array(Uint32Array.of(Command[name], args.length).buffer), args]);
}
