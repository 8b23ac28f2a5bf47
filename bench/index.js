// Runs the benchmarks. docs/performance.md has the method.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { UsageError, parseOptions, table } from '../dist/cli/command.js';
import { suggestion } from '../dist/support/names.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const namesIn = (folder, suffix) =>
  readdirSync(folder).flatMap((file) => (file.endsWith(suffix) ? [file.slice(0, -suffix.length)] : []));

/** These run under vitest, and report rows. */
const SUITES = namesIn('bench/core', '.bench.js');
/** These stand alone, and print their own results. */
const SCRIPTS = namesIn('bench', '.js').filter((name) => name !== 'index');
const ALL = [...SUITES, ...SCRIPTS];

const HELP = `Usage: npm run bench -- [--cpu] [--rounds N] [NAME]...

NAME is one of ${ALL.join(', ')}. The default is all. For ${SUITES.join(', ')}:

  --cpu        compare CPU time, not wall time, as on a busy machine
  --rounds N   how many times each side is measured (11)

The exit status is 1 if a goal is missed.
`;

function readArguments() {
  const { values, positionals } = parseOptions(process.argv.slice(2), {
    cpu: { type: 'boolean' },
    rounds: { type: 'string', default: '11' },
    help: { type: 'boolean' },
  });
  const unknown = positionals.find((name) => !ALL.includes(name));
  if (unknown) throw new UsageError(`There is no benchmark ${unknown}. ${suggestion(unknown, ALL)}`);
  if (!/^[1-9]\d*$/.test(values.rounds)) throw new UsageError('--rounds takes a whole number from 1.');
  return { ...values, names: positionals.length > 0 ? positionals : ALL };
}

function buildBaselines(folder, suites) {
  execFileSync('cc', ['-O2', '-Wall', '-o', join(folder, 'libbpf'), 'bench/baselines/libbpf.c', '-lbpf']);
  if (!suites.includes('run')) return;
  // Debian's Go libraries lie in one GOPATH, so nothing is downloaded.
  const env = { ...process.env, GO111MODULE: 'off', GOPATH: '/usr/share/gocode', CGO_ENABLED: '0' };
  execFileSync('go', ['build', '-o', join(folder, 'cilium'), 'bench/baselines/cilium.go'], { env });
}

const UNITS = {
  ns: [1000, 'ns', 'µs', 'ms', 's'],
  bytes: [1024, 'B', 'KiB', 'MiB', 'GiB'],
};

function amount(value, unit) {
  const [step, ...names] = UNITS[unit];
  const power = Math.max(0, Math.min(3, Math.floor(Math.log(Math.abs(value)) / Math.log(step))));
  return `${Number((value / step ** power).toPrecision(3))} ${names[power]}`;
}

function cellsOf({ work, against, most, unit, ours, theirs, ratio, ratios }) {
  const shown = (value) => value.toFixed(ratio < 0.2 ? 3 : 2);
  const range = ratios.length > 1 ? `${shown(Math.min(...ratios))} to ${shown(Math.max(...ratios))}` : '';
  const goal = most === undefined ? '' : `${most}${ratio <= most ? '' : ' MISSED'}`;
  return [work, amount(ours, unit), against, amount(theirs, unit), shown(ratio), range, goal];
}

const node = (args, env) => spawnSync(process.execPath, args, { stdio: 'inherit', env }).status === 0;

function runSuites(suites, { cpu, rounds }) {
  const folder = mkdtempSync(join(tmpdir(), 'ebpftest-bench-'));
  try {
    buildBaselines(folder, suites);
    const settings = { folder, clock: cpu ? 'cpu' : 'wall', rounds: Number(rounds) };
    const vitest = ['node_modules/vitest/vitest.mjs', 'run', '--config', 'bench/core/vitest.config.js'];
    const files = suites.map((name) => `${name}.bench.js`);
    const ran = node([...vitest, '--reporter=dot', ...files], {
      ...process.env,
      EBPFTEST_BENCH: JSON.stringify(settings),
    });
    const lines = existsSync(join(folder, 'rows')) ? readFileSync(join(folder, 'rows'), 'utf8').trim().split('\n') : [];
    const rows = lines.map((line) => JSON.parse(line));
    console.log(`Medians of ${rounds} rounds, by ${cpu ? 'CPU' : 'wall'} time\n`);
    console.log(table([['work', 'ours', 'baseline', '', 'ratio', 'range', 'at most'], ...rows.map(cellsOf)]));
    return ran && rows.every(({ ratio, most }) => most === undefined || ratio <= most);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function main() {
  const { names, help, ...options } = readArguments();
  if (help) return process.stdout.write(HELP);
  const suites = SUITES.filter((name) => names.includes(name));
  const failed = suites.length === 0 || runSuites(suites, options) ? [] : [suites.join(', ')];
  for (const name of SCRIPTS.filter((script) => names.includes(script))) {
    console.log(`== ${name}`);
    if (!node([`bench/${name}.js`])) failed.push(name);
  }
  if (failed.length === 0) return;
  console.error(`Failed, or missed a goal: ${failed.join(', ')}`);
  process.exitCode = 1;
}

try {
  main();
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  console.error(`${error.message}\n\n${HELP}`);
  process.exitCode = 2;
}
