/** The addon under misuse. `npm run test:sanitize` runs this file too. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { addon } from '../../src/kernel/addon.js';
import { Errno } from '../../src/kernel/errno.js';
import { root } from '../support/scratch.js';
import { load, openDescriptors, request, stillInKernel } from './support.js';

skipIfIncapable();

const bytes = (size: number) => new Uint8Array(size);
const call = (name: string, args: unknown[]) =>
  name === 'testRun' ? addon().runnerOn(args[0] as Uint8Array)() : (addon() as any)[name](...args);
const SHAPE = { type: 2, keySize: 4, valueSize: 8, maxEntries: 1, flags: 0 };

function detached(size: number) {
  const array = bytes(size);
  structuredClone(array.buffer, { transfer: [array.buffer] });
  return array;
}

/** A run of `fd` on 64 bytes, which fill the buffer to its end. */
function runBuffer(fd: number, spans = [192, 64]) {
  const buffer = bytes(192 + 64);
  new Uint32Array(buffer.buffer).set([fd, 1, 0, 0, ...spans]);
  return buffer;
}

/** A sound call of each function that takes a descriptor or a handle. Each buffer is as small as it may be. */
function opened() {
  const { handle, program, table, counts, data } = load();
  const mapping = addon().mapMemory(data.fd, 0, 8, true);
  const own = (addon().createMap(SHAPE) as { fd: number }).fd;
  const perCpu = 8 * addon().possibleCpus();
  const calls: [string, ...unknown[]][] = [
    ['programId', program],
    ['programSize', program],
    ['testRun', runBuffer(program)],
    ['describeMap', table.fd],
    ['mapUpdate', table.fd, bytes(4), bytes(table.valueSize), 0],
    ['mapLookup', counts.fd, bytes(4), bytes(perCpu)],
    ['mapNextKey', counts.fd, bytes(4), bytes(4)],
    ['mapLookupBatch', counts.fd, bytes(4), bytes(4), bytes(4), bytes(perCpu), 1],
    ['mapUpdateBatch', counts.fd, bytes(8), bytes(2 * perCpu), 2],
    ['mapLookupAndDelete', table.fd, bytes(4), bytes(table.valueSize)],
    ['mapDelete', table.fd, bytes(4)],
    ['readMemory', mapping, 0, bytes(8), 8],
    ['writeMemory', mapping, 0, bytes(8), 8],
    ['unmapMemory', mapping],
    ['closeFd', own],
    ['closeObject', handle],
  ];
  return calls.map(([name, ...args]) => ({ name, args }));
}

const WRONG = [
  undefined,
  '1',
  -1,
  0.5,
  NaN,
  2 ** 32,
  1n,
  true,
  {},
  [],
  Symbol(),
  () => 1,
  new Uint16Array(999),
  new ArrayBuffer(999),
];

test('each argument is checked, and a handle is dead once it is closed', () => {
  const before = openDescriptors();
  const calls = opened();
  for (const { name, args } of calls) {
    args.forEach((good, i) => {
      const short = good instanceof Uint8Array ? [good.slice(1), detached(999), bytes(0)] : [bytes(8)];
      for (const bad of [...WRONG, ...short]) {
        expect(() => call(name, args.with(i, bad)), `argument ${i} of ${name}`).toThrow(/Expected|Not an open/);
      }
    });
    call(name, args);
  }
  for (const { name, args } of calls) expect(() => call(name, args), name).toThrow(/Not an open/);
  expect(openDescriptors()).toBe(before);
});

test('a request of the wrong shape throws, and leaves nothing open', () => {
  const good = request();
  const before = openDescriptors();
  for (const bad of [null, 1.5, Symbol()]) {
    const requests = [
      bad,
      ...[...Object.keys(good), 'btf'].map((key) => ({ ...good, [key]: bad })),
      ...['programs', 'maps'].map((key) => ({ ...good, [key]: [bad] })),
      ...['name', 'type', 'attachType', 'flags', 'logLevel'].map((key) => ({
        ...good,
        programs: [{ ...good.programs[0], force: true, [key]: bad }],
      })),
      ...['name', 'maxEntries', 'initialValue', 'reuseFd'].map((key) => ({
        ...good,
        maps: [{ name: 'table', [key]: bad }],
      })),
    ];
    for (const wrong of requests) expect(() => call('loadObject', [wrong])).toThrow(TypeError);
    for (const key of Object.keys(SHAPE))
      expect(() => call('createMap', [{ ...SHAPE, [key]: bad }])).toThrow(TypeError);
    expect(() => call('tryProgram', [3, 0, 0, bad])).toThrow(TypeError);
  }
  expect(() => addon().loadObject({ ...good, bytes: detached(999) })).toThrow(RangeError);
  expect(addon().loadObject({ ...good, programs: [{ ...good.programs[0], name: 'none' }] }).errno).toBe(Errno.ENOENT);
  expect(addon().loadObject({ ...good, maps: [{ name: '.data', initialValue: bytes(1) }] }).errno).toBe(Errno.EINVAL);
  expect(openDescriptors()).toBe(before);
});

test('an exception after the load still closes the object', () => {
  const good = request();
  const before = openDescriptors();
  // The last thing that a load does is to set this on its result.
  Object.defineProperty(Object.prototype, 'mapFds', { configurable: true, set: () => expect.fail('too late') });
  try {
    expect(() => addon().loadObject(good)).toThrow('too late');
  } finally {
    delete (Object.prototype as any).mapFds;
  }
  expect(openDescriptors()).toBe(before);
});

test('no range leaves its buffer or its mapping, and no descriptor of others is touched', () => {
  const { handle, program, data, table } = load();
  for (const spans of [
    [193, 64],
    [2 ** 32 - 1, 2],
    [192, 64, 244, 13],
    [192, 64, 0, 0, 256, 1],
    [192, 64, 0, 0, 0, 0, 1, 2 ** 32 - 1],
  ]) {
    expect(() => addon().runnerOn(runBuffer(program, spans))()).toThrow('leaves the buffer');
  }
  const mapping = addon().mapMemory(data.fd, 0, 8, false);
  expect(() => addon().readMemory(mapping, 1, bytes(8), 8)).toThrow('leaves the mapping');
  expect(() => addon().readMemory(mapping, 2 ** 32 - 1, bytes(8), 8)).toThrow('leaves the mapping');
  expect(() => addon().writeMemory(mapping, 0, bytes(8), 8)).toThrow('read-only');
  expect(() => addon().mapUpdateBatch(table.fd, bytes(4), bytes(999), 2 ** 30)).toThrow(RangeError);
  expect(addon().mapMemory(data.fd, 0, 2 ** 20, true)).toBe(-Errno.EINVAL);
  for (const fd of [0, program, table.fd]) expect(() => addon().closeFd(fd)).toThrow('Not an open');
  expect(() => addon().mapDelete(program, bytes(4))).toThrow('Not an open map');
  expect(() => addon().runnerOn(runBuffer(table.fd))()).toThrow('Not an open program');

  addon().closeObject(handle);
  // A mapping keeps its map alive.
  addon().readMemory(mapping, 0, bytes(8), 8);
  addon().unmapMemory(mapping);
});

/** Loads and keeps one object, reports it, and goes on loading others. */
const BUSY = `
  const { parentPort, workerData: { root, request } } = require('node:worker_threads');
  const addon = require(root + '/node_modules/node-gyp-build')(root);
  const { programFds, mapFds } = addon.loadObject(request);
  const maps = mapFds.map(addon.describeMap);
  addon.mapMemory(maps[3].fd, 0, 8, true);
  const own = addon.createMap(${JSON.stringify(SHAPE)});
  parentPort.postMessage({ prog: programFds.map(addon.programId), map: [...maps, own].map(({ id }) => id) });
  for (let i = 0; i < 10000; i++) addon.closeObject(addon.loadObject(request).handle);`;

test('workers that are ended in the middle of a load leave nothing behind', async () => {
  const workerData = { root, request: request() };
  const bpfMappings = () => readFileSync('/proc/self/maps', 'utf8').match(/bpf-map/g)?.length;
  const before = [openDescriptors(), bpfMappings()];
  const workers = [0, 1].map(() => new Worker(BUSY, { eval: true, workerData }));
  const reports = await Promise.all(workers.map(async (worker) => (await once(worker, 'message'))[0]));
  expect(stillInKernel(reports[0])).toHaveLength(7);
  await Promise.all(workers.map((worker) => worker.terminate()));

  expect([openDescriptors(), bpfMappings()]).toEqual(before);
  await expect.poll(() => reports.flatMap(stillInKernel), { timeout: 60_000 }).toEqual([]);
  addon().closeObject(load().handle);
});
