// What the rows share: objects, baselines, clocks and the report.
import { appendFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CSource } from '../../dist/compile/c-source.js';
import { launcherIn } from '../support/launcher.js';

/** bench/index.js sets this. The folder holds the baselines' programs, and takes the rows. */
const { folder, clock, rounds } = JSON.parse(process.env.EBPFTEST_BENCH);

export const SUBJECT = fileURLToPath(new URL('subject.bpf.c', import.meta.url));
export const TYPES = {
  XDP: { SECTION: '"xdp"', CONTEXT: 'xdp_md' },
  tc: { SECTION: '"tc"', CONTEXT: '__sk_buff' },
};

const launch = launcherIn(folder);
let files = 0;

export function saved(extension, content) {
  const path = join(folder, `${process.pid}-${files++}${extension}`);
  writeFileSync(path, content);
  return path;
}

/** The path of the object that a C file compiles to. */
export const compiled = (path, define) => saved('.o', new CSource(path, { define }).object().bytes);

/** Nanoseconds for one of the `count` things that `work` does. */
export function timed(count, work) {
  const [wall, cpu] = [process.hrtime.bigint(), process.cpuUsage()];
  work(count);
  const { user, system } = process.cpuUsage(cpu);
  return (clock === 'cpu' ? (user + system) * 1000 : Number(process.hrtime.bigint() - wall)) / count;
}

/** The same from a baseline, which times itself after a warm-up. */
export function baseline(program, work, object, count) {
  return launch(program, work, basename(object), 'subject', count)[clock];
}

/** The bytes that JavaScript holds, on its heap and off it. */
export function heldBytes() {
  // Buffers are freed by the collection after the one that finds them dead.
  for (let i = 0; i < 3; i++) globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** For a row that is only reported. */
export const NO_LIMIT = undefined;

/** `unit` is `ns` or `bytes`, and `most` the goal for the ratio. */
export function report(work, against, most, pairs, unit = 'ns') {
  const ratios = pairs.map(([ours, theirs]) => ours / theirs);
  const [ours, theirs] = [0, 1].map((side) => median(pairs.map((pair) => pair[side])));
  const row = { work, against, most, unit, ours, theirs, ratio: median(ratios), ratios };
  appendFileSync(join(folder, 'rows'), `${JSON.stringify(row)}\n`);
}

/** What the two give, round by round. They take turns to go first, and a round of warm-up is left out. */
export function interleaved(ours, theirs) {
  return Array.from({ length: rounds + 1 }, (_, round) =>
    round % 2 ? [ours(), theirs()] : [theirs(), ours()].reverse(),
  ).slice(1);
}
