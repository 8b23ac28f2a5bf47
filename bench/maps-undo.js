// A run with mockImplementation beside a map of four million entries, and beside one of 16. By CPU time.
// Run as root after `npm run build`: node bench/maps-undo.js
import { table } from '../dist/cli/command.js';
import { openSpec } from '../dist/index.js';
import { cpuNs, median } from './support/timing.js';

const [SMALL, LARGE] = [16, 1 << 22];
const RUNS = 200;
const ROUNDS = 9;
const MAX_RATIO = 3;

const spec = openSpec(new URL('maps-undo.bpf.c', import.meta.url));

function subject(kind, maxEntries) {
  const name = `count_in_${kind}`;
  const { programs, mocks, close } = spec.load({
    programs: [name],
    mock: ['key_of'],
    maps: { [kind]: { maxEntries } },
  });
  mocks.key_of.mockImplementation((mark) => mark + 1);
  let count = 0;
  const run = () => {
    if (programs[name].run().retval !== ++count) throw new Error(`${name} counted a run twice`);
  };
  const first = cpuNs(run);
  return { first, close, round: () => cpuNs(() => Array.from({ length: RUNS }, run)) / RUNS };
}

function rowOf(kind) {
  // The first load of each form pays for clang and for making its object.
  for (const size of [SMALL, 1 << 12]) subject(kind, size).close();
  const [small, large] = [subject(kind, SMALL), subject(kind, LARGE)];
  const rounds = Array.from({ length: ROUNDS + 1 }, () => [small.round(), large.round()]).slice(1);
  small.close();
  large.close();
  const ratio = median(rounds.map(([base, ours]) => ours / base));
  if (ratio > MAX_RATIO) process.exitCode = 1;
  const micros = (ns) => `${(ns / 1000).toFixed(0)} µs`;
  const times = [1, 0].map((side) => micros(median(rounds.map((pair) => pair[side]))));
  const goal = `${MAX_RATIO}${ratio > MAX_RATIO ? ' MISSED' : ''}`;
  return [kind, ...times, ratio.toFixed(2), goal, micros(large.first), micros(small.first)];
}

const head = [
  'a run, undone once',
  `${LARGE} entries`,
  `${SMALL} entries`,
  'ratio',
  'at most',
  'first run',
  `first of ${SMALL}`,
];
console.log(table([head, ...['array', 'hash', 'lru_hash'].map(rowOf)]));
