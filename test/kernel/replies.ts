/** A call of each command, with a sound reply to it and what that is to give. */
import type { Command } from '../../src/kernel/client/commands.js';
import type { RemoteKernel } from '../../src/kernel/client/remote-kernel.js';
import { DATA_OUT_SIZE, LOOPS, headerOf } from '../../src/kernel/client/run-buffer.js';

export const words = (...list: number[]) => new Uint8Array(Uint32Array.from(list).buffer);
const bytes = (size: number) => new Uint8Array(size);

/** Runs with room for 8 bytes of packet at 64, and gives the errno, the packet's size and the bytes from there on. */
export function run(kernel: RemoteKernel) {
  const buffer = bytes(76).fill(9, 64);
  headerOf(buffer).set([64, 8], DATA_OUT_SIZE - 1);
  return [kernel.runnerOn(buffer)(), headerOf(buffer)[DATA_OUT_SIZE], [...buffer.subarray(64)]];
}

const LOAD = {
  name: 'a',
  bytes: bytes(1),
  programs: [{ name: 'p', type: 0, attachType: 0, flags: 0 }],
  maps: [{ name: 'm' }],
};
const A = 0x61;
const ENTRY = { count: 1, keys: bytes(4), values: bytes(4) };
const MAP = { fd: 3, id: 4, type: 2, keySize: 4, valueSize: 8, maxEntries: 1, flags: 0 };
const TOOL = { reply: words(0, 22, 1, 1, A, 4, 7), result: { errno: 22, messages: ['a'], bytes: words(7) } };

/** A command without results goes with the next one. */
const queued = (name: keyof typeof Command, call: (kernel: RemoteKernel) => void) => ({
  name,
  call: (kernel: RemoteKernel) => (call(kernel), kernel.ping()),
  reply: words(0),
  result: undefined,
});

function timeRuns(kernel: RemoteKernel) {
  const buffer = bytes(64);
  headerOf(buffer)[LOOPS] = 1;
  return kernel.timeRuns(buffer, 4, false);
}

export const CALLS: {
  name: keyof typeof Command;
  call(kernel: RemoteKernel): unknown;
  reply: Uint8Array;
  result: unknown;
}[] = [
  {
    name: 'runProgram',
    call: run,
    reply: words(0, 0, 2, 50, 4, 0, 4, 0x04030201, 0, 0),
    result: [undefined, 4, [1, 2, 3, 4, 9, 9, 9, 9, 9, 9, 9, 9]],
  },
  {
    name: 'loadObject',
    call: (kernel) => kernel.loadObject(LOAD),
    reply: words(0, 0, 1, 1, A, 7, 8, 9),
    result: { errno: 0, messages: ['a'], handle: 7, programFds: [8], mapFds: [9] },
  },
  {
    name: 'mapLookup',
    call: (kernel) => kernel.mapLookup(3, bytes(4), bytes(8)),
    reply: words(0, 0, 8, 1, 2),
    result: 0,
  },
  {
    name: 'mapLookupBatch',
    call: (kernel) => kernel.mapLookupBatch(3, null, 2, { keySize: 4, valueSize: 4 }),
    reply: words(0, 2, 1, 4, 5, 4, 6, 4, 7),
    result: { errno: 2, count: 1, to: words(5), keys: words(6), values: words(7) },
  },
  {
    name: 'mapDelete',
    call: (kernel) => kernel.mapDelete(3, 0, bytes(8), 2),
    reply: words(0, 2, 1),
    result: { errno: 2, count: 1 },
  },
  {
    name: 'readMemory',
    call: (kernel) => kernel.readMemory(1, 0, bytes(4), 4),
    reply: words(0, 4, 1),
    result: undefined,
  },
  {
    name: 'mapMemory',
    call: (kernel) => kernel.mapMemory(3, 0, 8, true),
    reply: words(0, 0, 5, 1, 1),
    result: { handle: 5, address: 0x100000001n },
  },
  {
    name: 'listFolder',
    call: (kernel) => kernel.listFolder('/'),
    reply: words(0, 0, 2, 1, A, 1, A),
    result: { errno: 0, names: ['a', 'a'] },
  },
  { name: 'ping', call: (kernel) => kernel.ping(), reply: words(0), result: undefined },
  {
    name: 'describeSystem',
    call: (kernel) => kernel.describeSystem(),
    reply: words(0, 1, A, 1, A, 1, A, 4096),
    result: { release: 'a', version: 'a', libbpf: 'a', pageSize: 4096 },
  },
  { name: 'countCpus', call: (kernel) => kernel.possibleCpus(), reply: words(0, 2), result: 2 },
  {
    name: 'listCpus',
    call: (kernel) => kernel.listCpus(),
    reply: words(0, 1, 2, 0, 1),
    result: { current: 1, usable: [0, 1] },
  },
  {
    name: 'readFile',
    call: (kernel) => kernel.readFile('/a'),
    reply: words(0, 0, 4, 7),
    result: { errno: 0, bytes: words(7) },
  },
  { name: 'openPrivateNetwork', call: (kernel) => kernel.openPrivateNetwork(), reply: words(0, 1), result: 1 },
  { name: 'tryProgram', call: (kernel) => kernel.tryProgram(3, 0, 0, bytes(8)), reply: words(0, 13), result: 13 },
  {
    name: 'describeProgram',
    call: (kernel) => kernel.describeProgram(3),
    reply: words(0, 5, 16),
    result: { id: 5, size: 16 },
  },
  {
    name: 'timeRuns',
    call: timeRuns,
    reply: words(0, 0, 2, 50, 0, 0, 0, 0, 0, 4, 10, 4, 50),
    result: { baseline: Uint32Array.of(10), program: Uint32Array.of(50) },
  },
  {
    name: 'createMap',
    call: (kernel) => kernel.createMap(MAP),
    reply: words(0, 0, ...Object.values(MAP)),
    result: MAP,
  },
  { name: 'openMapById', call: (kernel) => kernel.openMapById(4), reply: words(0, 2), result: 2 },
  { name: 'describeMap', call: (kernel) => kernel.describeMap(3), reply: words(0, ...Object.values(MAP)), result: MAP },
  {
    name: 'mapPop',
    call: (kernel) => kernel.mapPop(3, 2, 4),
    reply: words(0, 2, 1, 4, 7),
    result: { errno: 2, count: 1, values: words(7) },
  },
  {
    name: 'mapUpdate',
    call: (kernel) => kernel.mapUpdate(3, 0, ENTRY, 0),
    reply: words(0, 0, 1),
    result: { errno: 0, count: 1 },
  },
  {
    name: 'mapUpdateBatch',
    call: (kernel) => kernel.mapUpdateBatch(3, 0, ENTRY),
    reply: words(0, 7, 0),
    result: { errno: 7, count: 0 },
  },
  { name: 'mapNextKey', call: (kernel) => kernel.mapNextKey(3, null, bytes(4)), reply: words(0, 0, 4, 1), result: 0 },
  { name: 'openPerfEvent', call: (kernel) => kernel.openPerfEvent(0, true), reply: words(0, 0, 9), result: 9 },
  { name: 'lostSamples', call: (kernel) => kernel.lostSamples(9), reply: words(0, 5, 0), result: 5 },
  { name: 'linkObjects', call: (kernel) => kernel.linkObjects([]), ...TOOL },
  { name: 'dumpBtf', call: (kernel) => kernel.dumpBtf(bytes(4)), ...TOOL },
  queued('closeObject', (kernel) => kernel.closeObject(1)),
  queued('closeFd', (kernel) => kernel.closeFd(3)),
  queued('unmapMemory', (kernel) => kernel.unmapMemory(1)),
  queued('writeMemory', (kernel) => kernel.writeMemory(1, 0, bytes(4), 4)),
];
