import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { skipIfIncapable } from '../../../src/index.js';
import { objectOf } from '../../support/bpf.js';
import { project, scratch } from '../../support/scratch.js';
import { config, importing, program, vitest } from '../plugin/support.js';

skipIfIncapable();

const files = () => ({
  'src/common.h': 'static inline int half(int n)\n{\n\treturn n / 2;\n}\n',
  'src/one.bpf.c': program('\tif (skb->mark < 9)\n\t\treturn half(skb->mark);\n\treturn 9;', '#include "common.h"'),
  'src/opened.bpf.c': program('\treturn half(2);', '#include "common.h"'),
  'src/imported.c': program('\treturn 0;'),
  'src/untested.bpf.c': program('\treturn 0;'),
  'src/excluded.bpf.c': program('\treturn 0;'),
  'src/loader.c': '#include <stdio.h>\nint main(void) { return puts("user space"); }\n',
  // Clang drops the unchecked read, unless it has to count the branch.
  'src/idle.bpf.c': program('int unused; if (*(char *)(long)skb->data) unused = 1; return 5;'),
  'src/built.o': objectOf(join(scratch({ 'x.c': program('return 0;') }), 'x.c')),
  'src/mark.js': 'export const mark = (n) => ({ ctx: { mark: n } });\n',
  'a.test.js': `import { mark } from './src/mark.js'; import './src/imported.c';
    ${importing('./src/one.bpf.c', 'for (const n of [1, 2]) spec.load().programs.run.run(mark(n));')}
    test.each(['opened.bpf.c', 'excluded.bpf.c', 'built.o'])('%s', (name) => void openSpec('src/' + name).load().programs.run.run());
    test('idle', () => expect(openSpec('src/idle.bpf.c').load().programs.run.run().retval).toBe(5));`,
  'b.test.js': `import { beforeAll } from 'vitest';
    ${importing('./src/one.bpf.c', 'shared.programs.run.run({ repeat: 4 });')}
    let shared; beforeAll(() => void (shared = spec.load()));`,
});

describe.each([
  { provider: 'v8', pool: 'forks' },
  { provider: 'istanbul', pool: 'threads' },
])('under $provider, with $pool', ({ provider, pool }) => {
  let cwd: string;
  let run: ReturnType<typeof vitest>;
  let lcov: Record<string, string[]>;

  beforeAll(() => {
    const coverage = {
      provider,
      reporter: ['text', 'lcov'],
      include: ['src/**'],
      exclude: ['**/excluded*'],
      thresholds: { 'src/one.bpf.c': { lines: 70 }, 'src/idle.bpf.c': { lines: 100 } },
    };
    cwd = project({
      ...files(),
      'vitest.config.js': config('', `pool: '${pool}', coverage: ${JSON.stringify(coverage)}`),
    });
    run = vitest(cwd, ['run', '--coverage']);
    const records = readFileSync(join(cwd, 'coverage/lcov.info'), 'utf8').split('end_of_record').slice(0, -1);
    lcov = Object.fromEntries(records.map((text) => [/SF:src\/(.*)/.exec(text)![1], text.match(/^\w*DA:.*/gm)!]));
  });

  test('counts are summed over loads, workers and C files, beside those of JavaScript', () => {
    expect(lcov).toEqual({
      'one.bpf.c': ['FNDA:6,run', 'DA:6,6', 'DA:7,6', 'DA:8,0', 'BRDA:6,0,0,6', 'BRDA:6,0,1,0'],
      'opened.bpf.c': ['FNDA:1,run', 'DA:6,1'],
      'common.h': ['FNDA:7,half', 'DA:3,7'],
      'imported.c': ['FNDA:0,run', 'DA:6,0'],
      'untested.bpf.c': ['FNDA:0,run', 'DA:6,0'],
      'mark.js': expect.arrayContaining(['DA:1,2']),
    });
  });

  test('every test passes, and a threshold on C fails the run', () => {
    expect(run.output).toMatch(/Tests +6 passed/);
    expect(run.stderr.trim()).toBe('ERROR: Coverage for lines (66.66%) does not meet "src/one.bpf.c" threshold (70%)');
    expect(run.status).toBe(1);
  });

  test('what has no counts is named with its reason', () => {
    expect(run.stdout).toMatch(
      /Unmeasured.*\n {2}src\/built\.o: it is an object.*\n {2}src\/idle\.bpf\.c: with counters in it, the verifier refuses run\(\).*\n*$/,
    );
  });

  test('the HTML marks the line that did not run', () => {
    expect(readFileSync(join(cwd, 'coverage/lcov-report/one.bpf.c.html'), 'utf8')).toMatch(
      /"cstat-no"[^>]*>\s*return 9;/,
    );
  });
});

test('merging shards keeps each branch and function of a line', () => {
  const running = (mark: number) => importing('./a.bpf.c', `spec.load().programs.run.run({ ctx: { mark: ${mark} } });`);
  const cwd = project({
    'vitest.config.js': config('', "coverage: { enabled: true, reporter: ['json-summary'] }"),
    'a.bpf.c': program(
      'if (skb->mark != 5 && skb->priority == 1)\n\treturn unused();\nreturn used();',
      'static int unused(void) { return 1; } static int used(void) { return 0; }',
    ),
    'a.test.js': running(5),
    'b.test.js': running(6),
  });
  const totals = (...args: string[]) => {
    expect(vitest(cwd, args)).toMatchObject({ status: 0 });
    return JSON.parse(readFileSync(join(cwd, 'coverage/coverage-summary.json'), 'utf8')).total;
  };
  const whole = totals('run');
  expect(whole).toMatchObject({ branches: { total: 4, covered: 3 }, functions: { total: 3, covered: 2 } });
  for (const shard of [1, 2]) totals('run', `--shard=${shard}/2`, '--reporter=blob');
  expect(totals('run', '--merge-reports')).toEqual(whole);
});

test('under EBPFTEST_STRICT, an unmeasured C file fails the run', () => {
  const cwd = project({
    'vitest.config.js': config('', "coverage: { enabled: true, reporter: ['text'], include: ['*.bpf.c'] }"),
    'broken.bpf.c': 'not C',
    'a.test.js': "import { test } from 'vitest'; test('passes', () => {});",
  });

  const run = vitest(cwd, ['run'], { EBPFTEST_STRICT: '1' });

  expect(run.stdout).toMatch(/Unmeasured.*\n {2}broken\.bpf\.c: no test loaded it/);
  expect(run.stderr).toContain('EBPFTEST_STRICT is set');
  expect(run.status).toBe(1);
});
