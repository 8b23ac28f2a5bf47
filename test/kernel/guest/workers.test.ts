/** vitest on the host, with its kernel in a VM. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { fixture } from '../../support/bpf.js';
import { bin, cleanEnv, project, root, shell } from '../../support/scratch.js';
import { IN_VM, guest } from './support.js';

const HEAD = `import { kernelInfo, openSpec } from 'ebpftest';
  import { guest } from ${JSON.stringify(`${root}/dist/kernel/connection.js`)};`;
const ROUTER = `openSpec(${JSON.stringify(fixture('router'))})`;

test('a mocked run is one round trip, as is a loop of runs', () => {
  const main = `${HEAD}
    const tripsOf = (work) => { const before = guest().transport.trips; work(); return guest().transport.trips - before; };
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

test.each(['--pool=threads --no-isolate', '--pool=vmForks'])(
  "with %s, a failed VM fails the rest of its file's tests, and the next file gets a new one",
  (flags) => {
    const file = `${HEAD}
      import { expect, test } from 'vitest';
      import { spec } from './spec.js';
      function mockedRun() {
        const { programs, mocks } = spec.load({ mock: ['charge'], printk: true });
        mocks.charge.mockReturnValue(-1);
        expect(programs.meter.run().retval).toBe(2);
      }
      test('before', () => (mockedRun(), void process.kill(guest().machine.pid, 'SIGKILL')));
      test('after', mockedRun);
      test('catching', () => expect(mockedRun).toThrow());`;
    const spec = `${HEAD} export const spec = ${ROUTER};`;
    const cwd = project({ 'a.test.js': file, 'b.test.js': file, 'spec.js': spec });
    const { stdout } = shell(
      [bin('vitest'), 'run', '--maxWorkers=1', '--reporter=json', '--testTimeout=120000', ...flags.split(' ')],
      { cwd, env: IN_VM },
    );
    const failed = { status: 'failed', failureMessages: [expect.stringContaining('qemu was killed by SIGKILL')] };
    const each = { assertionResults: [{ status: 'passed' }, failed, failed] };
    expect(JSON.parse(stdout).testResults).toMatchObject([each, each]);
  },
);

test('a killed worker leaves no qemu', async () => {
  const cwd = project({ 'main.js': `${HEAD} console.log(String(guest().machine.pid)); process.stdin.resume();` });
  const child = spawn(process.execPath, ['main.js'], { cwd, env: cleanEnv(IN_VM), stdio: ['pipe', 'pipe', 'inherit'] });
  const stat = `/proc/${Number((await once(child.stdout, 'data'))[0])}/stat`;
  const isAlive = () => existsSync(stat) && !/\) Z /.test(readFileSync(stat, 'latin1'));
  expect(isAlive()).toBe(true);
  child.kill('SIGKILL');
  await expect.poll(isAlive, { timeout: 10_000 }).toBe(false);
});
