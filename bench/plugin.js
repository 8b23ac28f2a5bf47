// What the plugin costs: a test file that imports C against an empty one, and a run with coverage against one without.
// Run as root, after `npm run build`: node bench/plugin.js
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROUNDS = Number(process.argv[2] ?? 7);
const root = fileURLToPath(new URL('..', import.meta.url));
const cwd = mkdtempSync(join(tmpdir(), 'ebpftest-bench-'));

const HEAD = "import { expect, test } from 'vitest';";
const FILES = {
  'package.json': '{ "type": "module" }',
  'vitest.config.js': "import ebpftest from 'ebpftest/plugin'; export default { plugins: [ebpftest()] };",
  'empty.test.js': `${HEAD} test('nothing', () => {});`,
  'imports.test.js': `${HEAD} import spec from './gateway.bpf.c'; test('loads', () => void spec.load());`,
  'suite.test.js': `${HEAD} import spec from './gateway.bpf.c';
    test.each(Array.from({ length: 100 }, (_, i) => i))('load %i', () => {
      const [program] = Object.values(spec.load().programs);
      for (let run = 0; run < 100; run++) expect(program.run().retval).toBeTypeOf('number');
    });`,
};

const COMPARISONS = [
  { what: 'A test file that imports C, over an empty one', base: ['empty'], other: ['imports'] },
  {
    what: '100 loads and 10,000 runs with coverage, over without',
    base: ['suite'],
    other: ['suite', '--coverage'],
  },
];

/** A copy, since vitest treats a linked package as the project's own code. */
function install() {
  const own = join(cwd, 'node_modules/ebpftest');
  mkdirSync(own, { recursive: true });
  for (const name of ['package.json', 'dist', 'bpf/include', 'build/Release/ebpftest.node'])
    cpSync(join(root, name), join(own, name), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(own, 'node_modules'));
  for (const name of ['vitest', '@vitest'])
    symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
  cpSync(join(root, 'bpf/gateway.bpf.c'), join(cwd, 'gateway.bpf.c'));
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(cwd, name), text);
}

function time(args) {
  const start = performance.now();
  const { status, stdout, stderr } = spawnSync(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...args], {
    cwd,
    encoding: 'utf8',
  });
  if (status !== 0 || stdout.includes('Unmeasured')) throw new Error(stdout + stderr);
  return performance.now() - start;
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

try {
  install();
  for (const { what, base, other } of COMPARISONS) {
    // The first round fills the caches.
    const pairs = Array.from({ length: ROUNDS + 1 }, () => [time(base), time(other)]).slice(1);
    const ratio = median(pairs.map(([a, b]) => b / a));
    const [a, b] = [0, 1].map((side) => median(pairs.map((pair) => pair[side])).toFixed(0));
    console.log(`${what}: ${ratio.toFixed(2)} times (${b} and ${a} ms)`);
  }
} finally {
  rmSync(cwd, { recursive: true });
}
