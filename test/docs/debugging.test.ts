/** The output on the page about debugging is what its sample prints with the mistake that the page describes. */
import { stripVTControlCharacters } from 'node:util';
import { beforeAll, expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { blocksOf } from '../support/pages.js';
import { bin, project, shell } from '../support/scratch.js';

skipIfIncapable();

const PAGE = 'docs/debugging.md';
let output: string;

beforeAll(() => {
  const [sample] = blocksOf(PAGE, 'ts');
  const cwd = project({
    'firewall.bpf.c': blocksOf(PAGE, 'c')[0].replace('ip->saddr', 'ip->daddr'),
    'balancer.bpf.c': blocksOf(PAGE, 'c')[1],
    'plain.test.ts': sample,
    'traced.test.ts': `process.env.EBPFTEST_TRACE = '1';\n${sample}
      test('balances', () => expect(openSpec('balancer.bpf.c').load().programs.balance.run().retval).toBe(XDP.TX));`,
  });
  const env = { NO_COLOR: undefined, FORCE_COLOR: '1', EBPFTEST_TRACE: undefined };
  // vitest turns colour off where it takes its caller for a coding agent, so it gets only what it needs.
  const kept = Object.entries({ ...process.env, ...env }).filter(
    ([name, value]) => value && /^(PATH|HOME|FORCE_COLOR|XDG_.*|EBPFTEST_.*)$/.test(name),
  );
  const command = ['env', '-i', ...kept.map((pair) => pair.join('=')), bin('vitest'), 'run', '--testTimeout=200000'];
  output = shell(command, { cwd }).output;
});

const SHOWN = ['the failure without the trace', 'the failure with the trace', 'what decided the result'];

test.each(SHOWN)('%s is as the page shows it', (which) => {
  expect(stripVTControlCharacters(output)).toContain(blocksOf(PAGE, 'text')[SHOWN.indexOf(which)]);
});

test('a miss is red where vitest uses colour', () => {
  expect(output).toContain('\x1b[31mblocked[10.0.0.2] is missing');
});
