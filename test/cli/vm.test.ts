// What the host does around a guest, with a stand-in for qemu.
import { execSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { root, scratch } from '../support/scratch.js';
import { type Options, fakeImage, standIn, start, vm } from '../vm/support.js';

const cwd = scratch({ one: fakeImage('1.0'), two: fakeImage('2.0'), three: fakeImage('3.0'), text: 'no kernel' });
const launch = (flags: string[], options: Options) =>
  start(['--kernel', 'one', ...flags, '--', 'cat'], { cwd, ...options });
const accelerators = (calls: string[][]) => calls.map((args) => args[args.indexOf('-accel') + 1].split(',')[0]);
const NOTICE = /^ebpftest: using software emulation.*\n$/;

describe('the accelerator', () => {
  test.each([
    { kvm: 'work', flags: [], tried: ['kvm'], status: 0, stderr: /^$/ },
    { kvm: 'refuse', flags: [], tried: ['kvm', 'tcg'], status: 0, stderr: NOTICE },
    { kvm: 'stall', flags: [], tried: ['kvm', 'tcg'], status: 0, stderr: NOTICE },
    { kvm: 'work', flags: ['--accel', 'tcg'], tried: ['tcg'], status: 0, stderr: /^$/ },
    {
      kvm: 'stall',
      flags: ['--accel', 'kvm'],
      tried: ['kvm'],
      status: 125,
      stderr: /Cannot use KVM: KVM internal error/,
    },
    { kvm: 'vanish', flags: [], tried: ['kvm'], status: 125, stderr: /ended before the command did/ },
  ])('is $tried when KVM does $kvm, with $flags', async ({ kvm, flags, tried, status, stderr }) => {
    const { env, calls } = standIn({ STAND_IN_KVM: kvm });
    const result = await launch(flags, { env, input: 'kept' }).done;
    expect(result).toMatchObject({ status, stdout: status ? '' : 'kept', stderr: expect.stringMatching(stderr) });
    expect(accelerators(calls())).toEqual(tried);
  });

  test('is tcg when a guest under KVM stays silent, and the next run does not wait again', async () => {
    const { env, calls } = standIn({ STAND_IN_KVM: 'hang' });
    for (let run = 0; run < 2; run++) {
      expect(await launch([], { env }).done).toMatchObject({ status: 0, stderr: expect.stringMatching(NOTICE) });
    }
    expect(accelerators(calls())).toEqual(['kvm', 'tcg', 'tcg']);
  });
});

test.each(['System halted', 'Power off not available: System halted instead'])(
  'a guest whose kernel says "%s" is not waited for',
  async (words) => {
    const { env } = standIn({ STAND_IN_TCG: 'halt', STAND_IN_LAST_WORDS: words });
    expect(await launch(['--accel', 'tcg', '--timeout', '20'], { env }).done).toMatchObject({
      status: 125,
      stderr: expect.stringContaining('ended before the command did: it powered off'),
    });
  },
);

describe('a matrix', () => {
  test('runs on each kernel with the same input, ends with a table, and fails if one does', async () => {
    const { env, calls } = standIn({ STAND_IN_STATUS: '{ "two": 3 }', STAND_IN_KVM: 'refuse' });
    const flags = ['two', 'text', 'three'].flatMap((name) => ['--kernel', name]);
    const { status, stdout, stderr } = await launch(flags, { env, input: 'in\n' }).done;
    expect([status, stdout]).toEqual([3, 'in\nin\nin\n']);
    expect(stderr.replace(/\d+\.\d s/g, 'T').split('\n\n')[1]).toBe(
      [
        'kernel       result             time',
        'one (1.0)    passed             T',
        'two (2.0)    failed (status 3)  T',
        'text         VM failed          T',
        'three (3.0)  passed             T\n',
      ].join('\n'),
    );
    expect(accelerators(calls())).toEqual(['kvm', 'tcg', 'tcg', 'tcg']);
  });

  test('passes if all do', async () => {
    expect((await launch(['--kernel', 'two'], standIn()).done).status).toBe(0);
  });

  test.each([
    ['SIGINT', 130],
    ['SIGTERM', 143],
  ] as const)('stops at %s', async (signal, status) => {
    const { env, calls } = standIn({ STAND_IN_KVM: 'linger' });
    const run = launch(['--kernel', 'two'], { env });
    await run.printed('running\n');
    run.child.kill(signal);
    expect([(await run.done).status, calls().length]).toEqual([status, 1]);
  });
});

test('--timeout ends a command with status 124', async () => {
  const result = await launch(['--timeout', '1.5'], standIn({ STAND_IN_KVM: 'linger' })).done;
  expect(result).toMatchObject({ status: 124, stderr: expect.stringContaining('after --timeout 1.5') });
});

test('a killed qemu is named', async () => {
  const run = launch([], standIn({ STAND_IN_KVM: 'linger' }));
  await run.printed('running\n');
  process.kill(run.processes().find(({ command }) => command.includes('stand-in-qemu'))!.pid, 'SIGKILL');
  expect(await run.done).toMatchObject({
    status: 125,
    stderr: expect.stringContaining('x86_64 was killed by SIGKILL'),
  });
});

test('a guest that sends nonsense is a failure of the VM', async () => {
  const result = await launch([], standIn({ STAND_IN_KVM: 'babble' })).done;
  expect(result).toMatchObject({ status: 125, stderr: expect.stringContaining('it stopped answering') });
});

test('output that cannot be written is no success', async () => {
  const wrap = (command: string[]) => ['sh', '-c', 'exec "$@" >/dev/full', 'sh', ...command];
  const result = await launch([], { ...standIn(), input: 'lost', wrap }).done;
  expect(result).toMatchObject({ status: 125, stderr: expect.stringContaining('ENOSPC') });
});

test.each([
  { state: 'without permissions', change: 'chmod -R a-x+X', CC: 'false' },
  { state: 'for another architecture', change: 'rm -r', CC: 'cc' },
])('a package with binaries $state still works', async ({ change, CC }) => {
  const copy = scratch();
  execSync(`cp -r "${root}/dist" "${root}/package.json" . && ${change} dist/vm/native/x64`, { cwd: copy });
  const wrap = ([node, , ...args]: string[]) => [node, `${copy}/dist/cli/main.js`, ...args];
  expect(await launch([], { ...standIn({ CC }), wrap }).done).toMatchObject({ status: 0, stderr: '' });
});

test('a missing qemu names its package', async () => {
  const result = await launch([], { env: { PATH: scratch() } }).done;
  expect(result).toMatchObject({
    status: 125,
    stderr: expect.stringContaining('Install the package qemu-system-x86.'),
  });
});

test.each([
  [['vitest', 'run'], 'The command comes after --'],
  [['--'], 'The command comes after --'],
  [['--kernle', 'one', '--', 'true'], 'There is no option --kernle. Did you mean --kernel?'],
  [['--accel', 'hvf', '--', 'true'], '--accel takes auto, kvm or tcg, not "hvf".'],
  [['--cpus', '0', '--', 'true'], '--cpus takes a number from 1 to 255'],
  [['--memory', '2G,slots=1', '--', 'true'], '--memory takes a size'],
  [['--memory', '2', '--', 'true'], '--memory takes a size of at least 128M'],
  [['--timeout', '5m', '--', 'true'], '--timeout takes a number of seconds'],
  [['--fetch', '--', 'true'], '--fetch runs no command.'],
])('refuses %j', async (args, cause) => {
  expect(await vm(args)).toMatchObject({ status: 125, stdout: '', stderr: expect.stringContaining(cause) });
});
