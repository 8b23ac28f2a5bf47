/** vitest on the host, with its kernel in a VM. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cFile } from '../../support/bpf.js';
import { cleanEnv, project, shell } from '../../support/scratch.js';
import { HEAD, IN_VM, ROUTER, guest } from './support.js';

const COUNTING = `${HEAD}
  const tripsOf = (work) => { const before = guest().transport.trips; work(); return guest().transport.trips - before; };`;

test('a mocked run is one round trip, as is a loop of runs', () => {
  const main = `${COUNTING}
    const { programs: { meter }, mocks } = ${ROUTER}.load({ mock: ['charge'] });
    const plain = ${ROUTER}.load().programs.meter;
    mocks.charge.mockReturnValue(0);
    meter.run();
    plain.run();
    const mocked = tripsOf(() => (mocks.charge.mockReturnValue(-1), meter.run()));
    const benchmarks = [1, 10, 500].map((runs) => tripsOf(() => plain.benchmark({ runs })));
    const { emulated } = plain.benchmark({ runs: 1 });
    console.log(JSON.stringify({ mocked, plain: tripsOf(() => plain.run()), perTimedRun: benchmarks[2] - benchmarks[1], emulated }));`;
  const { stdout, stderr } = shell([process.execPath, 'main.js'], { cwd: project({ 'main.js': main }), env: IN_VM });
  expect(JSON.parse(stdout || 'null'), stderr).toEqual({ mocked: 1, plain: 1, perTimedRun: 0, emulated: true });
});

test('a run that the kernel does not repeat by itself is repeated in the guest', () => {
  const path = cFile(`
    int runs;
    SEC("raw_tp") int traced(void *ctx) { return ++runs; }
    SEC("kprobe") int probed(void *ctx) { return ++runs; }`);
  const main = `${COUNTING}
    const { programs, variables } = openSpec(${JSON.stringify(path)}).load();
    const trips = [1, 1, 400].map((repeat) => [
      tripsOf(() => programs.traced.run({ repeat })),
      tripsOf(() => programs.probed.run({ repeat })),
    ]);
    console.log(JSON.stringify({ single: trips[1], often: trips[2], runs: variables.runs.get() }));`;
  const { stdout, stderr } = shell([process.execPath, 'main.js'], { cwd: project({ 'main.js': main }), env: IN_VM });
  const { single, often, runs } = JSON.parse(stdout || '{}');
  expect({ often, runs }, stderr).toEqual({ often: single, runs: 804 });
});

test('guests of one snapshot differ in their random numbers', () => {
  const [first, second] = [guest(), guest()].map(({ kernel }) => kernel.readFile('/proc/sys/kernel/random/uuid').bytes);
  expect(first).not.toEqual(second);
});

test('a restored guest has the date, and no network but loopback', () => {
  const { kernel } = guest();
  const read = (path: string) => Buffer.from(kernel.readFile(path).bytes).toString();
  const date = Number(/^btime (\d+)/m.exec(read('/proc/stat'))![1]) + parseFloat(read('/proc/uptime'));
  expect(Math.abs(date - Date.now() / 1000)).toBeLessThan(10);
  expect(kernel.listFolder('/sys/class/net').names).toEqual(['lo']);
});

test('a killed worker leaves no qemu', async () => {
  const cwd = project({ 'main.js': `${HEAD} console.log(String(guest().machine.pid)); process.stdin.resume();` });
  const child = spawn(process.execPath, ['main.js'], { cwd, env: cleanEnv(IN_VM), stdio: ['pipe', 'pipe', 'inherit'] });
  const stat = `/proc/${Number((await once(child.stdout, 'data'))[0])}/stat`;
  const isAlive = () => existsSync(stat) && !/\) Z /.test(readFileSync(stat, 'latin1'));
  expect(isAlive()).toBe(true);
  child.kill('SIGKILL');
  await expect.poll(isAlive, { timeout: 10_000 }).toBe(false);
});
