import { test } from 'vitest';
import { openSpec } from '../../dist/index.js';
import { NO_LIMIT, SUBJECT, TYPES, baseline, compiled, heldBytes, interleaved, report, timed } from './measure.js';

const RUNS = 50_000;
const data = new Uint8Array(64);

function runMany(program, count) {
  for (let i = 0; i < count; i++) {
    const result = program.run({ data });
    if (result.retval !== 2 || result.data.length !== 64) throw new Error(`The program returned ${result.retval}.`);
  }
}

test.each(Object.entries(TYPES))('%s', (type, define) => {
  const object = compiled(SUBJECT, define);
  const { subject } = openSpec(object).load().programs;
  const ours = () => timed(RUNS, (count) => runMany(subject, count));
  // A tc run gives its context back, which is work for the kernel too.
  const work = type === 'tc' ? 'run-with-context' : 'run';
  const beside = (program) => interleaved(ours, () => baseline(program, work, object, RUNS));
  report(`run(), 64-byte ${type}`, 'C over libbpf', NO_LIMIT, beside('libbpf'));
  report(`run(), 64-byte ${type}`, 'cilium/ebpf', 1, beside('cilium'));
});

test.each([
  ['mockReturnValue', (judge) => judge.mockReturnValue(2)],
  ['expect', (judge) => judge.expect(64).returns(2).atLeast(1)],
])('%s', (how, prepare) => {
  const object = compiled(SUBJECT, TYPES.XDP);
  const { programs, mocks } = openSpec(SUBJECT, { define: TYPES.XDP }).load({ mock: ['judge'] });
  prepare(mocks.judge);
  const ours = () => {
    mocks.judge.mockClear();
    return timed(RUNS / 5, (count) => runMany(programs.subject, count));
  };
  const pairs = interleaved(ours, () => baseline('libbpf', 'run', object, RUNS / 5));
  report(`run() with one mocked call, ${how}`, 'C, unmocked', NO_LIMIT, pairs);
});

test('memory', () => {
  const { subject } = openSpec(SUBJECT, { define: TYPES.XDP }).load().programs;
  const after = (count) => (runMany(subject, count), [heldBytes(), process.memoryUsage.rss()]);
  const [few, many] = [after(100_000), after(1_000_000)];
  report('a million more runs: memory held', 'after 100,000', 1.05, [[many[0], few[0]]], 'bytes');
  report('a million more runs: resident memory', 'after 100,000', 1.05, [[many[1], few[1]]], 'bytes');
});
