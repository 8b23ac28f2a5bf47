/** A guest that fails gives an error that says how, and gives it soon. */
import { existsSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Command } from '../../../src/kernel/client/commands.js';
import { NONE } from '../../../src/kernel/client/wire.js';
import { MachineError } from '../../../src/kernel/guest/failure.js';
import { FD } from '../../../src/kernel/guest/machine.js';
import { damage, damaged, damagedRequest, encode, openingSamples, samples } from '../../native/requests.js';
import { load } from '../../native/support.js';
import { thrownBy } from '../../support/scratch.js';
import { guest } from './support.js';

const exchange = ({ transport }: ReturnType<typeof guest>, request: Uint8Array) =>
  Buffer.from(transport.exchange(request, request.length, new Uint8Array(0)) as Uint8Array);

test.each([
  ['SIGKILL', 'qemu was killed by SIGKILL'],
  ['SIGTERM', 'qemu was killed by SIGTERM'],
  ['SIGSTOP', 'it stopped answering, and did no work for 1 s'],
])('after %s to qemu, a request says that %s', async (signal, cause) => {
  const { kernel, machine } = guest({ timeoutSeconds: 2 });
  process.kill(machine.pid, signal);
  const error = await expect
    .poll(() => thrownBy(() => kernel.ping()), { timeout: 10_000 })
    .toBeDefined()
    .then(() => thrownBy(() => kernel.ping()));
  expect(error).toMatchObject({ code: 'ERR_VM', message: expect.stringContaining(`debian:6.12 failed: ${cause}.`) });
  expect(existsSync(`/proc/${machine.pid}`)).toBe(false);
});

test('a run that outlasts the timeout names the way to raise it', () => {
  const started = guest();
  const { program } = load(started.kernel);
  started.machine.timeoutSeconds = 0.5;
  const endless = encode('runProgram', [program!, 2 ** 31, 1, NONE, 0, new Uint8Array(64), new Uint8Array(0), 0, 0]);
  expect(() => exchange(started, endless.bytes)).toThrow(/no answer in 0.5 s.*EBPFTEST_KERNEL_TIMEOUT=2\./);
});

test("a guest out of memory says so, with the kernel's messages", () => {
  const { kernel } = guest();
  // Maps are refused once memory is short, so they take nearly all, and a large request takes the rest.
  const shape = { type: 2, keySize: 4, valueSize: 4096, maxEntries: 8192, flags: 0 };
  const error = thrownBy(() => {
    while (typeof kernel.createMap(shape) !== 'number') continue;
    kernel.dumpBtf(new Uint8Array(2 ** 27));
  });
  expect(error.message).toMatch(/ran out of its 1024 MiB of memory.*EBPFTEST_KERNEL_MEMORY=2048M[^]*Kernel panic/);
});

test('a panic is quoted', () => {
  const console =
    '[  3.1] BUG: kernel NULL pointer dereference\r\n[  3.2] Kernel panic - not syncing: Fatal exception\r\n';
  const hardware = { accelerator: 'tcg', cpus: 2, memoryMiB: 1024 } as const;
  const { message } = new MachineError({
    name: 'k',
    hardware,
    symptom: { kind: 'closed' },
    status: 0,
    console,
    errors: '',
  });
  expect(message.split('\n')).toEqual([
    'The VM for k failed: the kernel panicked: Fatal exception.',
    "The kernel's last messages:",
    '  [  3.1] BUG: kernel NULL pointer dereference',
    '  [  3.2] Kernel panic - not syncing: Fatal exception',
  ]);
});

test.each([
  ['longer than any request', [1, 2 ** 31], 'got a damaged frame'],
  ['not of whole words', [1, 3, 0], 'got a damaged frame'],
  ['with a greeting that is cut short', [0, 4, 32], 'refused its greeting'],
])('the agent ends at a frame %s', (_, words, reason) => {
  const { machine } = guest();
  machine.send(FD.port, new Uint8Array(Uint32Array.from(words).buffer));
  expect(() => machine.receive(FD.port, new Uint8Array(8))).toThrow(new RegExp(`agent in it exited[^]*${reason}`));
});

test('the agent answers every damaged request, and goes on serving', () => {
  const started = guest();
  const { using, others, closing } = samples(started.kernel);
  const sound = [...using, ...others, ...openingSamples(started.kernel)];
  expect(new Set([...sound, ...closing].map(({ name }) => name))).toEqual(new Set(Object.keys(Command)));
  expect(sound.filter(({ bytes }) => exchange(started, bytes).readUInt32LE() !== 0)).toEqual([]);
  const noise = fc
    .array(fc.oneof(fc.nat(40), fc.nat(2 ** 32 - 1)), { maxLength: 8 })
    .map((words) => Uint32Array.from(words));
  const requests = fc.oneof(
    fc.tuple(fc.constantFrom(...sound), damage).map(([sample, how]) => damagedRequest(sample, how)),
    // Here the command and the length are damaged too.
    fc
      .tuple(fc.nat(Command.lostSamples), noise, damage)
      .map(([command, words, how]) =>
        damaged(new Uint8Array(Uint32Array.of(command, words.byteLength, ...words).buffer), how),
      ),
  );
  const property = fc.property(requests, (request) => exchange(started, request).readUInt32LE() <= 1);
  fc.assert(property, { seed: 17, numRuns: 1000 });
  const closers = fc.property(fc.constantFrom(...closing), damage, (sample, how) => {
    expect(exchange(started, damagedRequest(sample, how)).readUInt32LE()).toBeLessThan(2);
  });
  fc.assert(closers, { seed: 17, numRuns: 50 });
  expect(started.kernel.describeSystem().release).toMatch(/^6\.12\./);
});
