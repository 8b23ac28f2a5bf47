// What one program of a large file costs, against the file's own whole build.
// Run as root, after `npm run build`: node bench/large-file.js
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { table } from '../dist/cli/command.js';
import { installCopy, timeVitest } from './support/project.js';
import { median } from './support/timing.js';

const PROGRAMS = 150;
const LEAST_SECONDS = 20;
const ROUNDS = 7;
const cwd = mkdtempSync(join(tmpdir(), 'ebpftest-bench-'));

const range = (length) => Array.from({ length }, (_, index) => index);

/** As in a tracer: many programs, which each inline the same few filters and writers `repeats` times. */
const largeFile = (repeats) => `#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
char LICENSE[] SEC("license") = "GPL";
struct record { __u64 count, words[16]; };
struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 64); __type(key, __u32); __type(value, struct record); } records SEC(".maps");
${range(8)
  .map((i) => `static __always_inline int wanted${i}(__u32 mark) { return mark != ${i + 1}; }`)
  .join('\n')}
static __always_inline __u64 save(struct __sk_buff *skb, __u32 key) {
  struct record *record = bpf_map_lookup_elem(&records, &key);
  __u64 word = 0;
  if (!record) return 0;
  ${range(4)
    .map(
      (i) =>
        `if (!bpf_skb_load_bytes(skb, key + ${i}, &word, 8)) record->words[(key + ${i}) & 15] += word ^ record->count;`,
    )
    .join('\n  ')}
  return ++record->count;
}
static __always_inline __u64 save_all(struct __sk_buff *skb, __u32 first) {
  __u64 sum = 0;
  ${range(repeats)
    .map((i) => `sum += save(skb, first + ${i});`)
    .join('\n  ')}
  return sum;
}
${range(PROGRAMS)
  .map(
    (i) => `SEC("tc") int program${i}(struct __sk_buff *skb) {
  return ${range(8)
    .map((n) => `wanted${n}(skb->mark)`)
    .join(' && ')} ? 1 + save_all(skb, ${i}) : 0;
}`,
  )
  .join('\n')}
`;

const MOCKED_RUN = `function mockedRun(name) {
  const { programs, mocks, close } = spec.load({ programs: ['program7'], mock: [name] });
  mocks[name].mockReturnValue(0);
  if (programs.program7.run().retval !== 0) throw new Error('The mock did not answer.');
  close();
}`;

const FILES = {
  'vitest.config.js': "import ebpftest from 'ebpftest/plugin'; export default { plugins: [ebpftest()] };",
  'empty.test.js': "import { test } from 'vitest'; test('nothing', () => {});",
  'mocked.test.js': `import { test } from 'vitest'; import spec from './large.bpf.c';
    ${MOCKED_RUN} test('one program', () => mockedRun('wanted0'));`,
  'cold.js': `import { openSpec } from 'ebpftest';
    const timed = (work) => { const start = performance.now(); work(); return performance.now() - start; };
    let spec;
    ${MOCKED_RUN}
    const first = timed(() => { spec = openSpec('large.bpf.c'); mockedRun('wanted0'); });
    console.log(JSON.stringify([first, ...[1, 2, 3, 4, 5].map((n) => timed(() => mockedRun('wanted' + n)))]));`,
};

/** Runs a command. `bytes` is the peak memory of the largest of its processes. */
function measured(command, env) {
  const start = performance.now();
  const args = [
    '-c',
    'import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); ' +
      'open("peak", "w").write(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))',
    ...command,
  ];
  const { status, stdout, stderr } = spawnSync('python3', args, { cwd, env, encoding: 'utf8' });
  if (status !== 0) throw new Error(stdout + stderr);
  return { ms: performance.now() - start, bytes: 1024 * Number(readFileSync(join(cwd, 'peak'), 'utf8')), stdout };
}

/** The file grows until its whole build takes long enough on this machine. */
function wholeBuild(repeats = 24) {
  writeFileSync(join(cwd, 'large.bpf.c'), largeFile(repeats));
  const headers = `/usr/include/${process.arch === 'arm64' ? 'aarch64' : 'x86_64'}-linux-gnu`;
  const clang = process.env.EBPFTEST_CLANG || 'clang';
  const whole = measured([clang, '-target', 'bpf', '-O2', '-g', '-I', headers, '-c', 'large.bpf.c', '-o', 'large.o']);
  const shortfall = (LEAST_SECONDS * 1000) / whole.ms;
  return shortfall > 1 ? wholeBuild(Math.ceil(repeats * shortfall * 1.1)) : whole;
}

try {
  installCopy(cwd, FILES);
  const whole = wholeBuild();
  const colds = range(3).map((round) =>
    measured([process.execPath, 'cold.js'], { ...process.env, EBPFTEST_CACHE: join(cwd, `cache${round}`) }),
  );
  const times = colds.map(({ stdout }) => JSON.parse(stdout));
  // The first round fills the caches.
  const pairs = range(ROUNDS + 1)
    .map(() => [timeVitest(cwd, ['mocked']), timeVitest(cwd, ['empty'])])
    .slice(1);
  const [warm, empty] = [0, 1].map((side) => median(pairs.map((pair) => pair[side])));

  const ms = (value) => `${value.toFixed(0)} ms`;
  const mib = (value) => `${(value / 2 ** 20).toFixed(0)} MiB`;
  const rows = [
    [
      'cold: open, load one program with a mock, run',
      median(times.map(([first]) => first)),
      'the whole build',
      whole.ms,
      0.1,
      ms,
    ],
    ['each further set of mocks', median(times.flatMap((all) => all.slice(1))), 'the whole build', whole.ms, 0.05, ms],
    ['a test file that does that, warm', warm, 'an empty test file', empty, 1.5, ms],
    [
      'peak memory of a process, cold',
      Math.max(...colds.map(({ bytes }) => bytes)),
      "clang's in the whole build",
      whole.bytes,
      1,
      mib,
    ],
  ];
  const cells = rows.map(([work, ours, against, theirs, most, shown]) => {
    if (ours / theirs > most) process.exitCode = 1;
    return [
      work,
      shown(ours),
      against,
      shown(theirs),
      (ours / theirs).toFixed(3),
      `${most}${ours / theirs > most ? ' MISSED' : ''}`,
    ];
  });
  console.log(table([['work', 'ours', 'baseline', '', 'ratio', 'at most'], ...cells]));
} finally {
  rmSync(cwd, { recursive: true });
}
