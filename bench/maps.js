// Writes 100,000 entries with setMany() and reads them with entries(), beside libbpf's batch calls in C. By CPU time.
// Run as root after `npm run build`: node bench/maps.js
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { table } from '../dist/cli/command.js';
import { Spec } from '../dist/runtime/spec.js';
import { launcherIn } from './support/launcher.js';
import { cpuNs, median } from './support/timing.js';

const ENTRIES = 100_000;
const ROUNDS = 9;

const beside = (name) => fileURLToPath(new URL(name, import.meta.url));
const spec = new Spec(beside('maps.bpf.c'), {}, { trackLifetime: () => () => {} });

const flow = (i) => ({ source: i, dest: 1, sport: 40000, dport: 80 });
const state = (i) => ({ bytes: BigInt(i), packets: i, backend: 1 });
const CASES = [
  ['hash', 'word', (i) => [i, i]],
  ['hash', 'struct', (i) => [flow(i), state(i)]],
  ['array', 'word', (i) => [i, i]],
  ['array', 'struct', (i) => [i, state(i)]],
];

function ours(name, entries) {
  const { maps, close } = spec.load();
  const write = cpuNs(() => maps[name].setMany(entries));
  const read = cpuNs(() => {
    if (maps[name].entries().length !== ENTRIES) throw new Error(`${name} lost entries`);
  });
  close();
  return { write, read };
}

function rowOf(launch, [kind, shape, entryOf]) {
  const entries = Array.from({ length: ENTRIES }, (_, i) => entryOf(i));
  const theirs = () => launch('maps', kind, shape, ENTRIES);
  const rounds = Array.from({ length: ROUNDS + 1 }, () => [ours(`${kind}_${shape}`, entries), theirs()]).slice(1);
  const ratioOf = (time) => median(rounds.map(([js, c]) => time(js) / time(c)));
  const both = ({ write, read }) => write + read;
  const times = [0, 1].map((side) => `${(median(rounds.map((pair) => both(pair[side]))) / 1e6).toFixed(1)} ms`);
  const ratios = [({ write }) => write, ({ read }) => read, both].map(ratioOf);
  return [`${kind} of ${shape}s`, ...times, ...ratios.map((one) => one.toFixed(2))];
}

const folder = mkdtempSync(join(tmpdir(), 'ebpftest-bench-'));
try {
  const baseline = join(folder, 'maps');
  execFileSync('cc', ['-O2', '-Wall', '-o', baseline, beside('baselines/maps.c'), '-lbpf']);
  const launch = launcherIn(folder);
  const rows = CASES.map((one) => rowOf(launch, one));
  console.log(table([[`${ENTRIES} entries`, 'ours', 'C', 'write ratio', 'read ratio', 'both'], ...rows]));
} finally {
  rmSync(folder, { recursive: true });
}
