/** vitest on the host, with its kernel in a VM. */
import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { cFile } from '../../support/bpf.js';
import { bin, cleanEnv, project, shell } from '../../support/scratch.js';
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

/** The worker prints the process ids of its qemu and of itself, and then waits. */
const WAITING = `${HEAD}
  import { writeSync } from 'node:fs';
  const wait = () => (writeSync(1, 'PIDS ' + guest().machine.pid + ' ' + process.pid + '\\n'), new Promise((done) => setTimeout(done, 120_000)));`;

function isAlive(pid: number) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}

test.each([
  { killed: 'worker', command: ['main.js'] },
  { killed: 'vitest', command: [bin('vitest'), 'run', '--pool=forks', '--testTimeout=0'] },
])('a killed $killed leaves no qemu', async ({ command }) => {
  const cwd = project({
    'main.js': `${WAITING} await wait();`,
    'a.test.js': `${WAITING} import { test } from 'vitest'; test('waits', wait);`,
  });
  const child = spawn(process.execPath, command, { cwd, env: cleanEnv(IN_VM), stdio: ['ignore', 'pipe', 'inherit'] });
  let pids: number[] = [];
  for await (const line of createInterface({ input: child.stdout })) {
    pids = /PIDS (\d+) (\d+)/.exec(line)?.slice(1).map(Number) ?? [];
    if (pids.length > 0) break;
  }
  const [qemu, worker] = pids as [number, number];
  onTestFinished(() => void (isAlive(worker) && process.kill(worker, 'SIGKILL')));
  expect(isAlive(qemu)).toBe(true);
  child.kill('SIGKILL');
  await expect.poll(() => isAlive(qemu), { timeout: 30_000 }).toBe(false);
});
