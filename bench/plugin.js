// What the plugin costs: a test file that imports C against an empty one, and a run with coverage against one without.
// Run as root, after `npm run build`: node bench/plugin.js
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { installCopy, timeVitest } from './support/project.js';
import { median } from './support/timing.js';

const ROUNDS = Number(process.argv[2] ?? 7);
const cwd = mkdtempSync(join(tmpdir(), 'ebpftest-bench-'));

const HEAD = "import { expect, test } from 'vitest';";
const FILES = {
  'gateway.bpf.c': readFileSync(new URL('../bpf/gateway.bpf.c', import.meta.url)),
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

try {
  installCopy(cwd, FILES);
  for (const { what, base, other } of COMPARISONS) {
    // The first round fills the caches.
    const pairs = Array.from({ length: ROUNDS + 1 }, () => [timeVitest(cwd, base), timeVitest(cwd, other)]).slice(1);
    const ratio = median(pairs.map(([a, b]) => b / a));
    const [a, b] = [0, 1].map((side) => median(pairs.map((pair) => pair[side])).toFixed(0));
    console.log(`${what}: ${ratio.toFixed(2)} times (${b} and ${a} ms)`);
  }
} finally {
  rmSync(cwd, { recursive: true });
}
