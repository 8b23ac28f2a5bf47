// The fuzzer: the cost of one input beside a plain run(), and the inputs that it needs for ten planted bugs beside libFuzzer.
// Run as root after `npm run build`: node bench/fuzz.js
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { table } from '../dist/cli/command.js';
import { XDP, openSpec } from '../dist/index.js';
import { DEFAULT_FRAME } from '../dist/runtime/run/common/buffer.js';
import { cpuNs, median } from './support/timing.js';

const SEEDS = [1, 2, 3, 4, 5];
/** A search that has not found its bug by then counts as this many. */
const MAX_INPUTS = 500_000;
const TIMED_INPUTS = 200_000;
const SAMPLE = 500;
const MAX_COST = 4;

const beside = (name) => fileURLToPath(new URL(name, import.meta.url));
const spec = openSpec(beside('fuzz/bugs.c'));
const parsers = spec.programs.map(({ name }) => name);

function goal(met, text) {
  if (!met) process.exitCode = 1;
  return met ? text : `${text} MISSED`;
}

/**
 * The whole call is timed, with its loads. The baseline is run() on a sample of the search's own inputs. A run on the
 * default packet, which is short and which these parsers soon pass, is cheaper still and is shown too.
 */
function costRow(name) {
  const [fuzzed, plain] = [0, 1].map(() => spec.load({ programs: [name] }));
  const search = (seed, check) => fuzzed.programs[name].fuzz({ runs: TIMED_INPUTS, seed, folder: false }, check);
  const sample = [];
  let count = 0;
  search(0, (_, input) => void (count++ % (TIMED_INPUTS / SAMPLE) === 0 && sample.push(input)));
  const timeRuns = (packets) =>
    cpuNs(() => {
      for (let i = 0; i < TIMED_INPUTS; i++) plain.programs[name].run({ data: packets[i % packets.length] });
    });
  const rounds = SEEDS.map((seed) => [
    cpuNs(() => search(seed, () => {})),
    timeRuns(sample),
    timeRuns([DEFAULT_FRAME]),
  ]);
  fuzzed.close();
  plain.close();
  const time = (side) => `${(median(rounds.map((round) => round[side])) / TIMED_INPUTS / 1000).toFixed(1)} µs`;
  const ratio = (side) => median(rounds.map((round) => round[0] / round[side]));
  const verdict = goal(ratio(1) <= MAX_COST, `${MAX_COST}`);
  return [name, time(0), time(1), ratio(1).toFixed(2), verdict, time(2), ratio(2).toFixed(2)];
}

/** Every run of the search is checked, so this counts them all. */
function ours(name, seed) {
  const { programs, close } = spec.load({ programs: [name] });
  let [inputs, found] = [0, undefined];
  try {
    programs[name].fuzz({ runs: MAX_INPUTS, seed, folder: false }, ({ retval }) => {
      inputs++;
      if (retval !== XDP.ABORTED) return;
      found ??= inputs;
      throw new Error('aborted');
    });
  } catch (error) {
    if (error.code !== 'ERR_FUZZ') throw error;
  } finally {
    close();
  }
  return found ?? MAX_INPUTS;
}

/** It starts from the same packet. */
function libFuzzer(folder, name, seed) {
  const corpus = join(folder, `${name}-${seed}`);
  mkdirSync(corpus);
  writeFileSync(join(corpus, 'seed'), DEFAULT_FRAME);
  const flags = [
    `-seed=${seed}`,
    `-runs=${MAX_INPUTS}`,
    '-max_len=1514',
    '-use_value_profile=1',
    '-print_final_stats=1',
    '-verbosity=0',
  ];
  const { stderr } = spawnSync(join(folder, 'host'), [...flags, corpus], {
    cwd: folder,
    env: { PARSER: name },
    encoding: 'utf8',
  });
  return Number(/number_of_executed_units: (\d+)/.exec(stderr)[1]);
}

function bugRows(folder) {
  // libFuzzer finds more without optimisation, which merges comparisons.
  execFileSync('clang', [
    '-O0',
    '-g',
    '-fsanitize=fuzzer',
    '-rdynamic',
    '-o',
    join(folder, 'host'),
    beside('fuzz/host.c'),
  ]);
  const results = parsers.map((name) => [
    SEEDS.map((seed) => ours(name, seed)),
    SEEDS.map((seed) => libFuzzer(folder, name, seed)),
  ]);
  const shown = (count) => `${count >= MAX_INPUTS ? '>' : ''}${count.toLocaleString('en-US')}`;
  const totals = [0, 1].map((side) => results.reduce((sum, pair) => sum + median(pair[side]), 0));
  const allFound = results.every(([counts]) => Math.max(...counts) < MAX_INPUTS);
  return [
    ...results.map((pair, i) => [parsers[i], ...pair.map((counts) => shown(median(counts))), '']),
    [
      'total',
      ...totals.map((total) => total.toLocaleString('en-US')),
      goal(allFound && totals[0] <= totals[1], 'all found, in no more'),
    ],
  ];
}

const COST_HEAD = ['one input', 'fuzzed', 'run()', 'ratio', 'at most', 'run(), default packet', 'ratio'];
console.log(table([COST_HEAD, ...['tcp_option_list', 'two_packets'].map(costRow)]));
const folder = mkdtempSync(join(tmpdir(), 'ebpftest-bench-'));
try {
  console.log(
    table([[`inputs to find, median of ${SEEDS.length} seeds`, 'ours', 'libFuzzer', 'goal'], ...bugRows(folder)]),
  );
} finally {
  rmSync(folder, { recursive: true });
}
