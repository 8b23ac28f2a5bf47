/** The core and the addon under misuse. `npm run test:sanitize` runs this file too. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { addon } from '../../src/kernel/addon.js';
import { NONE } from '../../src/kernel/client/wire.js';
import { localKernel as kernel } from '../../src/kernel/connection.js';
import { Errno } from '../../src/kernel/errno.js';
import { root } from '../support/scratch.js';
import { SHAPE, damage, damagedRequest, samples } from './requests.js';
import { load, openDescriptors, request, stillInKernel } from './support.js';

skipIfIncapable();

const bytes = (size: number) => new Uint8Array(size);

/** Why the core refuses these bytes, if it does. */
function refusalOf(request: Uint8Array) {
  const reply = Buffer.from(addon().exchange(request, request.length, bytes(0)) as Uint8Array);
  return reply.readUInt32LE() === 0 ? undefined : reply.toString('utf8', 8, 8 + reply.readUInt32LE(4));
}

function opened() {
  const made = samples(kernel());
  onTestFinished(() => made.closing.forEach(({ bytes }) => refusalOf(bytes)));
  return made;
}

function detached(size: number) {
  const array = bytes(size);
  structuredClone(array.buffer, { transfer: [array.buffer] });
  return array;
}

/** A run of `fd` on 64 bytes, which fill the buffer to its end. */
function runBuffer(fd: number, spans = [192, 64]) {
  const buffer = bytes(192 + 64);
  new Uint32Array(buffer.buffer).set([fd, 1, 1, NONE, 0, 0, 0, ...spans]);
  return buffer;
}

test('a handle works until it is closed, and is dead after that', () => {
  // The first compile starts a thread, which has descriptors of its own.
  request();
  const before = openDescriptors();
  const { using, closing } = opened();
  for (const { name, bytes } of [...using, ...closing]) expect(refusalOf(bytes), name).toBeUndefined();
  for (const { name, bytes } of [...using, ...closing]) expect(refusalOf(bytes), name).toMatch(/^Not an open/);
  expect(openDescriptors()).toBe(before);
});

test('a command with a word too few or too many is refused', () => {
  const { using, others, closing } = opened();
  for (const sample of [...using, ...others, ...closing]) {
    const resized = (resize: number) => refusalOf(damagedRequest(sample, { words: [], resize }));
    expect(resized(1), sample.name).toBe('The command is too long');
    if (sample.bytes.length > 8) expect(resized(-1), sample.name).toBe('The command is cut short');
  }
});

test('a request that ends within a command is refused', () => {
  const { bytes } = opened().using[1]!;
  for (let size = 1; size < bytes.length; size++) expect(refusalOf(bytes.slice(0, size))).toMatch(/cut short/);
});

test('an unknown command is refused', () => {
  expect(refusalOf(new Uint8Array(Uint32Array.of(999, 0).buffer))).toBe('There is no such command');
});

test('damaged requests leave the session as it was', () => {
  const { using, others } = opened();
  // A damaged run may ask for it.
  kernel().openPrivateNetwork();
  const before = openDescriptors();
  const property = fc.property(fc.constantFrom(...using, ...others), damage, (sample, how) => {
    refusalOf(damagedRequest(sample, how));
  });
  fc.assert(property, { seed: 17, numRuns: 4000 });
  expect(using.map(({ bytes }) => refusalOf(bytes)).filter(Boolean)).toEqual([]);
  expect(openDescriptors()).toBe(before);
});

test.each([undefined, '1', -1, 0.5, NaN, 2 ** 32, 1n, {}, new Uint16Array(999), new ArrayBuffer(999)])(
  'the addon takes nothing else for bytes or a length: %#',
  (bad) => {
    const sound = [bytes(8), 8, bytes(8)];
    for (const i of sound.keys())
      expect(() => (addon() as any).exchange(...sound.with(i, bad as any))).toThrow(TypeError);
    expect(() => addon().runnerOn(bad as any)).toThrow(TypeError);
  },
);

test('the addon reads nothing beyond an array', () => {
  expect(() => addon().exchange(bytes(4), 8, bytes(8))).toThrow(RangeError);
  expect(() => addon().exchange(detached(999), 8, bytes(8))).toThrow(RangeError);
  expect(() => addon().runnerOn(bytes(59))).toThrow(RangeError);
});

test('a load of the wrong shape throws, and leaves nothing open', () => {
  const good = request();
  const before = openDescriptors();
  for (const bad of [null, 1.5, Symbol()]) {
    const requests = [
      ...['name', 'bytes', 'btf'].map((key) => ({ ...good, [key]: bad })),
      ...['name', 'type', 'attachType', 'flags', 'logLevel'].map((key) => ({
        ...good,
        programs: [{ ...good.programs[0], force: true, [key]: bad }],
      })),
      ...['name', 'maxEntries', 'initialValue', 'reuseFd'].map((key) => ({
        ...good,
        maps: [{ name: 'table', [key]: bad }],
      })),
    ];
    for (const wrong of requests) expect(() => kernel().loadObject(wrong as any)).toThrow(/^Expected/);
  }
  expect(() => kernel().loadObject({ ...good, bytes: detached(999) })).toThrow(/^Expected/);
  expect(kernel().loadObject({ ...good, programs: [{ ...good.programs[0], name: 'none' }] }).errno).toBe(Errno.ENOENT);
  expect(kernel().loadObject({ ...good, maps: [{ name: '.data', initialValue: bytes(1) }] }).errno).toBe(Errno.EINVAL);
  expect(openDescriptors()).toBe(before);
});

test('no range leaves its buffer or its mapping, and no descriptor of others is touched', () => {
  const { handle, program, data, table } = load(kernel());
  for (const spans of [
    [193, 64],
    [2 ** 32 - 1, 2],
    [192, 64, 244, 13],
    [192, 64, 0, 0, 256, 1],
    [192, 64, 0, 0, 0, 0, 1, 2 ** 32 - 1],
  ]) {
    expect(() => addon().runnerOn(runBuffer(program, spans))()).toThrow('leaves the buffer');
  }
  const { handle: mapping } = kernel().mapMemory(data.fd, 0, 8, false) as { handle: number };
  expect(() => kernel().readMemory(mapping, 1, bytes(8), 8)).toThrow('leaves the mapping');
  expect(() => kernel().readMemory(mapping, 2 ** 32 - 1, bytes(8), 8)).toThrow('leaves the mapping');
  expect(() => kernel().writeMemory(mapping, 0, bytes(8), 8)).toThrow('read-only');
  const entries = { count: 2 ** 20, keys: bytes(4), values: bytes(999) };
  expect(() => kernel().mapUpdateBatch(table.fd, NONE, entries)).toThrow('Expected 4194304 bytes');
  expect(kernel().mapMemory(data.fd, 0, 2 ** 20, true)).toBe(Errno.EINVAL);
  for (const fd of [0, program, table.fd]) expect(() => kernel().closeFd(fd)).toThrow('Not an open');
  expect(() => kernel().mapDelete(program, NONE, bytes(4), 1)).toThrow('Not an open map');
  expect(() => addon().runnerOn(runBuffer(table.fd))()).toThrow('Not an open program');

  kernel().closeObject(handle);
  // A mapping keeps its map alive.
  kernel().readMemory(mapping, 0, bytes(8), 8);
  kernel().unmapMemory(mapping);
});

/** Loads and keeps one object, reports it, and goes on loading others. */
const BUSY = `
  const { parentPort, workerData: { root, request } } = require('node:worker_threads');
  import(root + '/dist/kernel/connection.js').then(({ localKernel }) => {
    const kernel = localKernel();
    const { programFds, mapFds } = kernel.loadObject(request);
    const maps = mapFds.map((fd) => kernel.describeMap(fd));
    kernel.mapMemory(maps[3].fd, 0, 8, true);
    const own = kernel.createMap(${JSON.stringify(SHAPE)});
    const prog = programFds.map((fd) => kernel.describeProgram(fd).id);
    parentPort.postMessage({ prog, map: [...maps, own].map(({ id }) => id) });
    for (let i = 0; i < 10000; i++) kernel.closeObject(kernel.loadObject(request).handle);
  });`;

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
  kernel().closeObject(load(kernel()).handle);
});
