// What a kernel in a VM costs, under emulation and with its snapshot cached, against the local kernel.
// Run as root, after `npm run build`: node bench/rootless.js [--kernel debian:6.12] [--rounds 5]
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { table } from '../dist/cli/command.js';
import { openSpec } from '../dist/index.js';
import { guest } from '../dist/kernel/connection.js';
import { install } from './support/vm-project.js';

const { kernel, rounds } = parseArgs({
  options: { kernel: { type: 'string', default: 'debian:6.12' }, rounds: { type: 'string', default: '5' } },
}).values;

const root = fileURLToPath(new URL('..', import.meta.url));
const cwd = fs.mkdtempSync(join(tmpdir(), 'ebpftest-bench-'));
const ROUTER = join(cwd, 'router.bpf.c');
Object.assign(process.env, { EBPFTEST_KERNEL: kernel, EBPFTEST_KERNEL_ACCEL: 'tcg' });

const testFile = (count) => `import { expect, test } from 'vitest';
  import { ANY, TC, skipIfIncapable } from 'ebpftest';
  import spec from './router.bpf.c';
  skipIfIncapable();
  test.each(Array.from({ length: ${count} }, (_, i) => i))('test %i', () => {
    const { programs, mocks } = spec.load({ mock: ['charge'] });
    mocks.charge.expect(ANY, { cost: 42 }).returns(-1);
    expect(programs.meter.run().retval).toBe(TC.SHOT);
  });`;

/** Notes the memory of the worker and of its qemu, as the kernel counts it. */
const MEMORY_HOOK = `import { readFileSync, writeFileSync } from 'node:fs';
  import { afterAll } from 'vitest';
  afterAll(() => {
    const children = readFileSync('/proc/thread-self/children', 'utf8').split(' ').filter(Boolean);
    const statuses = ['self', ...children].map((pid) => readFileSync('/proc/' + pid + '/status', 'utf8'));
    writeFileSync(statuses.length > 1 ? 'memory-vm.json' : 'memory-local.json', JSON.stringify(statuses));
  });`;

function writeProject() {
  install(cwd);
  fs.cpSync(join(root, 'bpf/router.bpf.c'), ROUTER);
  const files = {
    'vitest.config.js': "import ebpftest from 'ebpftest/plugin'; export default { plugins: [ebpftest()] };",
    'one.test.js': testFile(1),
    'many.test.js': testFile(200) + MEMORY_HOOK,
  };
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(join(cwd, name), text);
}

function milliseconds(work, count = 1) {
  const start = performance.now();
  for (let i = 0; i < count; i++) work();
  return (performance.now() - start) / count;
}

function vitest(file, EBPFTEST_KERNEL) {
  const options = { cwd, encoding: 'utf8', env: { ...process.env, EBPFTEST_KERNEL, EBPFTEST_REQUIRE: '1' } };
  return milliseconds(() => {
    const { status, stdout, stderr } = spawnSync(
      process.execPath,
      ['node_modules/vitest/vitest.mjs', 'run', file],
      options,
    );
    if (status !== 0) throw new Error(stdout + stderr);
  });
}

/** The object changes too, so that nothing about it is cached. */
function edit() {
  const text = fs.readFileSync(join(root, 'bpf/router.bpf.c'), 'utf8');
  fs.writeFileSync(ROUTER, `${text}\nchar edit[] = "${randomUUID()}";\n`);
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const shown = (ms) => (ms < 10 ? `${ms.toFixed(3)} ms` : `${(ms / 1000).toFixed(2)} s`);
const rows = [['work', 'in the VM', 'baseline', '', 'ratio', 'at most']];

/** The two take turns to go first, and a round of warm-up is left out. */
function compare(work, against, most, ours, theirs, count = Number(rounds)) {
  const pairs = Array.from({ length: count + 1 }, (_, round) =>
    round % 2 ? [ours(), theirs()] : [theirs(), ours()].reverse(),
  ).slice(1);
  const ratio = median(pairs.map(([a, b]) => a / b));
  const [a, b] = [0, 1].map((side) => shown(median(pairs.map((pair) => pair[side]))));
  if (ratio > most) process.exitCode = 1;
  rows.push([work, a, against, b, ratio.toFixed(2), most ? `${most}${ratio > most ? ' MISSED' : ''}` : '']);
}

function compareProcesses() {
  const both = (file, before = () => {}) => [kernel, 'local'].map((which) => () => (before(), vitest(file, which)));
  compare('a test file with one mocked run', 'as root', 2, ...both('one'));
  compare('the same, after an edit to the C', 'as root', 2, ...both('one', edit));
  compare('200 tests, each with a mocked load', 'as root', undefined, ...both('many'), 3);
}

function compareRuns() {
  const RUNS = 400;
  const spec = openSpec(ROUTER);
  const [plain, mocked] = [spec.load(), spec.load({ mock: ['charge'] })];
  mocked.mocks.charge.mockReturnValue(-1);
  const remote = guest().kernel;
  const ping = () => milliseconds(() => remote.ping(), RUNS);
  for (const [work, { programs }] of Object.entries({ 'a plain run': plain, 'a mocked run': mocked })) {
    // V8 takes some thousand runs to compile their code, on threads that compete with qemu.
    milliseconds(() => programs.meter.run(), 10 * RUNS);
    compare(work, 'a round trip', 1.5, () => milliseconds(() => programs.meter.run(), RUNS), ping, 3 * Number(rounds));
  }
}

function memory() {
  const statuses = (name) => JSON.parse(fs.readFileSync(join(cwd, `memory-${name}.json`), 'utf8'));
  const mib = (status, field) => `${Math.round(new RegExp(`^${field}:\\s*(\\d+)`, 'm').exec(status)[1] / 1024)} MiB`;
  const [[local], [worker, qemu]] = [statuses('local'), statuses('vm')];
  const processes = Object.entries({ 'a worker, as root': local, 'a worker with a VM': worker, 'its qemu': qemu });
  return table([
    ['after the 200 tests', 'its own', 'shared'],
    ...processes.map(([name, status]) => [name, mib(status, 'RssAnon'), mib(status, 'RssFile')]),
  ]);
}

try {
  writeProject();
  compareProcesses();
  compareRuns();
  console.log(`${kernel} under emulation\n\n${table(rows)}\n\n${memory()}`);
} finally {
  fs.rmSync(cwd, { recursive: true });
}
