// What `ebpftest vm` adds to the boot of a kernel, and where the time of the README's test goes.
// Usage: node bench/vm.js [--kernel debian:6.12] [--accel tcg] [--rounds 3]
import { execFileSync, spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { randomUUID } from 'node:crypto';
import { cpio } from '../dist/vm/archive/cpio.js';
import { defaultCpus, kernelParameters, machineCommand } from '../dist/vm/qemu.js';
import { install } from './support/vm-project.js';

const { kernel, accel, rounds } = parseArgs({
  options: {
    kernel: { type: 'string', default: 'debian:6.12' },
    accel: { type: 'string', default: 'tcg' },
    rounds: { type: 'string', default: '3' },
  },
}).values;

const root = fileURLToPath(new URL('..', import.meta.url));
const cli = [join(root, 'dist/cli/main.js'), 'vm', '--kernel', kernel];
const vm = (...command) => [process.execPath, ...cli, '--accel', accel, '--', ...command];
const folder = mkdtempSync(join(tmpdir(), 'ebpftest-bench-'));

/** Runs a command. Gives the seconds until its end, and until each of `marks` first showed in its output. */
function time([program, ...args], marks = []) {
  const began = performance.now();
  const now = () => (performance.now() - began) / 1000;
  const child = spawn(program, args, { cwd: folder, stdio: ['ignore', 'pipe', 'inherit'] });
  const seen = {};
  let output = '';
  child.stdout.on('data', (bytes) => {
    output += bytes;
    for (const mark of marks) if (output.includes(mark)) seen[mark] ??= now();
  });
  return new Promise((resolve, reject) =>
    child.on('close', (status) => {
      if (status === 0 && marks.every((mark) => mark in seen)) resolve({ ...seen, end: now() });
      else reject(new Error(`${program} ended with status ${status}:\n${output}`));
    }),
  );
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const show = (label, seconds) => console.log(`  ${label.padEnd(52)}${seconds.toFixed(2).padStart(6)} s`);

/** The same machine and kernel parameters as ours, so that the ratio owes nothing to their tuning. The image is as it comes. */
function bareBoot() {
  const source = '#include <sys/reboot.h>\nint main(void) { return reboot(RB_POWER_OFF); }';
  execFileSync('cc', ['-static', '-Os', '-s', '-x', 'c', '-o', join(folder, 'init'), '-'], { input: source });
  const initramfs = join(folder, 'initramfs');
  writeFileSync(initramfs, cpio([{ name: 'init', mode: 0o100755, content: readFileSync(join(folder, 'init')) }]));
  const image = execFileSync(process.execPath, [...cli, '--fetch'], { encoding: 'utf8' }).trim();
  return [
    ...machineCommand({ accelerator: accel, cpus: defaultCpus(accel), memoryMiB: 2048 }),
    ...['-kernel', image, '-initrd', initramfs, '-append', kernelParameters(accel, false), '-serial', 'stdio'],
  ];
}

async function overhead() {
  const commands = [() => time(bare, ['Power down']), () => time(vm('true'))];
  const bare = bareBoot();
  const times = [[], []];
  // Round 0 warms the caches. The order alternates, so that a change in load favours neither.
  for (let round = 0; round <= Number(rounds); round++) {
    for (const which of round % 2 ? [0, 1] : [1, 0]) {
      const { end } = await commands[which]();
      if (round > 0) times[which].push(end);
    }
  }
  const ratios = times[1].map((ours, round) => ours / times[0][round]);
  console.log(`${kernel} under ${accel}, median of ${rounds} rounds`);
  show('bare qemu boot into an init that powers off', median(times[0]));
  show('ebpftest vm -- true', median(times[1]));
  const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  console.log(`  ratio ${median(ratios).toFixed(2)} (${range})`);
}

/** The README's example, with vitest's default timeout and nothing compiled before. */
async function breakdown() {
  install(folder);
  const readme = readFileSync(join(root, 'README.md'), 'utf8');
  const sample = (name) => readme.slice(readme.indexOf(`// ${name}\n`)).split('```')[0];
  writeFileSync(join(folder, 'router.bpf.c'), `${sample('router.bpf.c')}char fresh[] = "${randomUUID()}";`);
  const mark = `import { writeSync } from 'node:fs'; writeSync(1, '<test>');`;
  writeFileSync(join(folder, 'router.test.ts'), sample('router.test.ts') + mark);
  const phases = {
    '<guest>': 'start qemu, boot and mount',
    RUN: 'start Node, and load vitest and vite',
    '<test>': 'start a worker, and import the test and ebpftest',
    '<done>': 'compile, load, run and report',
    end: 'end the VM',
  };
  const script = `echo '<guest>'; node node_modules/vitest/vitest.mjs run && echo '<done>'`;
  const marks = await time(vm('sh', '-c', script), Object.keys(phases).slice(0, -1));
  console.log("the README's test, with vitest run");
  let before = 0;
  for (const [mark, label] of Object.entries(phases)) {
    show(label, marks[mark] - before);
    before = marks[mark];
  }
  show('in all', before);
}

try {
  await overhead();
  await breakdown();
} finally {
  rmSync(folder, { recursive: true, force: true });
}
