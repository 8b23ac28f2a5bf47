// Real guests. Each boot takes seconds, so each checks several things.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { start, stockImage, vm } from './support.js';

const on = (kernel: string, ...flags: string[]) => ['--accel', 'tcg', '--kernel', kernel, ...flags, '--'];
const quote = (words: string[]) => words.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(' ');

test('arguments, environment, folder, streams and status pass through', async () => {
  const project = scratch({
    'package.json': '{}',
    'sub/.keep': '',
    'node_modules/.bin/tool': `printf '%s\\0' "$@" "$AWKWARD" "$(pwd)" "$(id -u)" >&2; cat; sleep 600 & exit 7`,
  });
  fs.chmodSync(join(project, 'node_modules/.bin/tool'), 0o755);
  const args = [`a 'b' "c" $HOME; \\`, '', 'two\nlines\n', '日本語 🐝', '--help', 'x'.repeat(100_000)];
  const input = randomBytes(3_000_000);
  const cwd = join(project, 'sub');
  const result = await vm([...on('debian:6.12'), 'tool', ...args], { cwd, input, env: { AWKWARD: 'a=b\n"é"' } });
  expect(result.stderr.split('\0')).toEqual([...args, 'a=b\n"é"', cwd, '0', '']);
  expect(result.bytes.equals(input)).toBe(true);
  expect(result.status).toBe(7);
});

test('the guest has what BPF needs, loads modules on demand, and keeps the order of 2>&1', async () => {
  const script = `
    for folder in /proc /sys /sys/fs/bpf /sys/kernel/tracing /sys/fs/cgroup; do stat -f -c %T $folder; done
    ls /sys/class/net; cat /sys/class/net/lo/flags >&2
    ip link add made type dummy && grep -o ^dummy /proc/modules
    nproc >/dev/stderr; awk '/MemTotal/ { print int($2 / 102400) }' /proc/meminfo
    yes | head -1; kill -SEGV $$`;
  const wrap = (command: string[]) => ['sh', '-c', 'exec "$@" 2>&1', 'sh', ...command];
  const { status, stdout } = await vm([...on('debian:6.1', '--cpus', '3', '--memory', '512M'), 'sh', '-c', script], {
    wrap,
  });
  expect(stdout.split('\n')).toEqual('proc sysfs bpf_fs tracefs cgroup2fs lo 0x9 dummy 3 4 y '.split(' '));
  expect(status).toBe(128 + 11);
});

test('a terminal reaches the command, with its size and its keys, and Ctrl-C ends it all', async () => {
  const script = `test -t 0 && test -t 1 && test -t 2 && stty size; trap 'echo goodbye' INT; read line; echo "got $line"
    while :; do sleep 1; done`;
  const wrap = (command: string[]) => ['script', '-qec', `stty rows 31 cols 97; exec ${quote(command)}`, '/dev/null'];
  const run = start([...on('debian:6.12'), 'sh', '-c', script], { wrap, input: null });
  await run.printed('31 97\r\n');
  run.child.stdin.write('typed\r');
  await run.printed('got typed');
  run.child.stdin.write('\x03');
  expect(await run.done).toMatchObject({ status: 130, stdout: '31 97\r\ntyped\r\ngot typed\r\ngoodbye\r\n' });
});

test('a reader that goes away ends the command with SIGPIPE', async () => {
  const run = start([...on('debian:6.12'), 'yes']);
  await run.printed('y\n');
  run.child.stdout.destroy();
  expect(await run.done).toMatchObject({ status: 128 + 13, stderr: '' });
});

test.each([
  { fault: 'no such command', command: ['no-such'], status: 127, cause: /Cannot run no-such: command not found/ },
  { fault: 'a file that is no program', command: ['/etc/passwd'], status: 126, cause: /passwd: it is not executable/ },
  {
    fault: 'a panic',
    command: ['sh', '-c', 'echo c >/proc/sysrq-trigger'],
    status: 125,
    cause: /debian:6.12 panicked: sysrq triggered crash.*Call Trace/s,
  },
  {
    fault: 'a guest that halts',
    command: ['perl', '-e', 'syscall(169, 0xfee1dead, 672274793, 0xcdef0123)'],
    status: 125,
    cause: /ended before the command did: it powered off/,
  },
  {
    fault: 'a guest out of memory',
    command: ['sh', '-c', 'tail /dev/zero; true'],
    status: 125,
    cause: /ran out of memory .* had 256 MiB.* --memory 512M/,
  },
])('$fault gives status $status and its cause', async ({ command, status, cause }) => {
  const result = await vm([...on('debian:6.12', '--memory', '256M'), ...command]);
  expect(result).toMatchObject({ status, stdout: '', stderr: expect.stringMatching(cause) });
});

test('a damaged image is refused, not waited for', async () => {
  const image = join(scratch({ vmlinuz: fs.readFileSync(stockImage('6.12')).fill(1, 100_000, 200_000) }), 'vmlinuz');
  const result = await vm([...on(image), 'true']);
  expect(result).toMatchObject({ status: 125, stderr: expect.stringMatching(/may be damaged.*corrupt/s) });
});

test('an image without its modules names the option that it needs', async () => {
  const image = join(scratch({ vmlinuz: fs.readFileSync(stockImage('6.12')) }), 'vmlinuz');
  const result = await vm([...on(image), 'true']);
  expect(result).toMatchObject({ status: 125, stderr: expect.stringContaining('The kernel needs CONFIG_OVERLAY_FS') });
});

test.each([
  { victim: 'qemu-system', signal: 'SIGTERM', status: 125, cause: /qemu-system-x86_64 was killed by signal 15/ },
  { victim: 'virtiofsd', signal: 'SIGKILL', status: 125, cause: /virtiofsd was killed by SIGKILL/ },
  { victim: 'main.js', signal: 'SIGKILL', status: null, cause: /^$/ },
])('$signal to $victim ends the run and leaves nothing', async ({ victim, signal, status, cause }) => {
  const run = start([...on('debian:6.12'), 'sh', '-c', 'echo running; sleep 600']);
  await run.printed('running');
  process.kill(run.processes().find(({ command }) => command.includes(victim))!.pid, signal);
  expect(await run.done).toMatchObject({ status, stderr: expect.stringMatching(cause) });
});
