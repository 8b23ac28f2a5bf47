/** What vitest reports when a worker's VM fails. */
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { bin, project, shell } from '../../support/scratch.js';
import { HEAD, IN_VM, ROUTER } from './support.js';

const SUPPORT = `${HEAD}
  import { expect } from 'vitest';
  const spec = ${ROUTER};
  export const ping = () => guest().kernel.ping();
  export const kill = () => void process.kill(guest().machine.pid, 'SIGKILL');
  export function mockedRun() {
    const { programs, mocks } = spec.load({ mock: ['charge'], printk: true });
    mocks.charge.mockReturnValue(-1);
    expect(programs.meter.run().retval).toBe(2);
  }
  export function works() {
    try { return (ping(), true); } catch { return false; }
  }`;

interface FileReport {
  name: string;
  status: string;
  message: string;
  assertionResults: { status: string; failureMessages: string[] }[];
}

/** Runs the files one after another in one worker, and gives each one's report by its name. */
function run(bodies: Record<string, string>, flags: string, env: Record<string, string> = IN_VM) {
  const head = `import { beforeAll, expect, test } from 'vitest';
    import { kill, mockedRun, ping, works } from './support.js';`;
  const files = Object.entries(bodies).map(([name, body]) => [`${name}.test.js`, head + body]);
  const cwd = project({ ...Object.fromEntries(files), 'support.js': SUPPORT });
  const command = [bin('vitest'), 'run', '--maxWorkers=1', '--reporter=json', '--testTimeout=120000'];
  const { stdout, stderr } = shell([...command, ...flags.split(' ')], { cwd, env });
  const reports = (JSON.parse(stdout).testResults as FileReport[]).map((one) => [basename(one.name, '.test.js'), one]);
  return { files: Object.fromEntries(reports) as Record<string, FileReport>, stderr };
}

const KILLED = expect.stringContaining('qemu was killed by SIGKILL');
const passed = { status: 'passed' };
const failed = { status: 'failed', failureMessages: [KILLED] };

test.each(['--pool=threads --no-isolate', '--pool=vmForks'])(
  "with %s, a failed VM fails the rest of its file's tests, and the next file gets a new one",
  (flags) => {
    const body = `
      test('before', () => (mockedRun(), kill()));
      test('after', mockedRun);
      test('catching', () => expect(mockedRun).toThrow());
      test('without the kernel', () => {});`;
    const each = { message: '', assertionResults: [passed, failed, failed, passed] };
    expect(run({ a: body, b: body }, flags).files).toMatchObject({ a: each, b: each });
  },
);

test('no way of catching the failure makes a test pass or skip', () => {
  const { files } = run(
    {
      tests: `beforeAll(kill);
        test.fails('expected to fail', ping);
        test('skipping', ({ skip }) => skip(!works()));
        test.concurrent('concurrent', async () => void works());
        test('retried', { retry: 1 }, () => void works());`,
      collection: "kill(); test.runIf(works())('skipped', () => {});",
      hook: "beforeAll(() => void (kill(), works())); test('passing', () => {});",
    },
    '--no-isolate',
  );
  expect(files).toMatchObject({
    tests: { assertionResults: [failed, failed, failed, { status: 'failed' }] },
    collection: { status: 'failed', message: KILLED },
    hook: { status: 'failed', message: KILLED },
  });
});

test('a VM that cannot start fails a test that catches that', () => {
  const { files } = run({ a: "test('catching', () => expect(ping).toThrow());" }, '--no-isolate', {
    EBPFTEST_KERNEL: 'support.js',
  });
  const failureMessages = [expect.stringContaining('support.js is no Linux kernel image')];
  expect(files.a!.assertionResults).toMatchObject([{ status: 'failed', failureMessages }]);
});

test('a VM that ends between two files is replaced, with a notice', () => {
  const body = `import { readFileSync, readdirSync } from 'node:fs';
    ${HEAD}
    test('the last to use it', async () => {
      const { pid } = guest().machine;
      (ping(), kill());
      const isGone = () => /\\) Z /.test(readFileSync('/proc/' + pid + '/stat', 'latin1')) && readdirSync('/proc/' + pid + '/task').length === 1;
      await expect.poll(isGone, { timeout: 30_000 }).toBe(true);
    });`;
  const { files, stderr } = run({ a: body, b: body }, '--no-isolate');
  expect(files).toMatchObject({ a: passed, b: passed });
  expect(stderr).toMatch(/ended between two test files.*qemu was killed by SIGKILL/);
});
