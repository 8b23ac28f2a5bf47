// Shows what a made-up run of a kprobe with scalar arguments costs, over a run of an XDP program.
// Run as root after `npm run build`: node bench/tracing.js
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openSpec } from '../dist/index.js';

const [ROUNDS, RUNS] = [21, 20_000];

const SOURCE = `
#include <linux/bpf.h>
#include <linux/ptrace.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>
__u64 total;
SEC("xdp") int pass(struct xdp_md *ctx) { total++; return XDP_PASS; }
SEC("kprobe/vfs_read") int BPF_KPROBE(add, long a, long b, long c) { total += a + b + c; return 0; }
`;

const folder = mkdtempSync(join(tmpdir(), 'ebpftest-bench-'));
writeFileSync(join(folder, 'bench.bpf.c'), SOURCE);
const { programs, variables, close } = openSpec(join(folder, 'bench.bpf.c')).load();
rmSync(folder, { recursive: true });

const data = new Uint8Array(64);
const { pass, add } = programs;

function nsPerRun(run) {
  const start = process.hrtime.bigint();
  for (let i = 0; i < RUNS; i++) run();
  return Number(process.hrtime.bigint() - start) / RUNS;
}

// The two take turns, so that both meet the same noise. The first round warms up.
const rounds = Array.from({ length: ROUNDS + 1 }, () => ({
  xdp: nsPerRun(() => pass.run({ data })),
  kprobe: nsPerRun(() => add.run({ args: [1, 2, 3] })),
})).slice(1);
if (variables.total.get() !== BigInt((ROUNDS + 1) * RUNS * 7)) throw new Error('The programs did not do their sums.');
close();

const median = (pick) => rounds.map(pick).sort((a, b) => a - b)[ROUNDS >> 1];
const ratio = median(({ xdp, kprobe }) => kprobe / xdp);
console.log(`XDP run:            ${median(({ xdp }) => xdp).toFixed(0)} ns`);
console.log(`made-up kprobe run: ${median(({ kprobe }) => kprobe).toFixed(0)} ns`);
console.log(`kprobe / XDP:       ${ratio.toFixed(2)}`);
