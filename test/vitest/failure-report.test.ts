import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { GPL, cFile } from '../support/bpf.js';
import { bin, project, shell } from '../support/scratch.js';

skipIfIncapable();

const C = `${GPL}
__weak int check(void) { return 0; }
SEC("tc") int say(struct __sk_buff *skb) { bpf_printk("mark %u", skb->mark); return 0; }
SEC("tc") int wrong(struct __sk_buff *skb) { bpf_printk("%f", 1); return 0; }
SEC("tc") int checked(struct __sk_buff *skb) { bpf_printk("checking"); return check(); }`;

const TESTS = `
import { describe, expect, test } from 'vitest';
import { openSpec } from 'ebpftest';
const spec = openSpec('say.bpf.c');
const say = (bpf, mark, repeat) => bpf.programs.say.run({ ctx: { mark }, repeat });

test('passes', () => void say(spec.load({ printk: true }), 1));
test('drained', () => {
  const bpf = spec.load({ printk: true });
  say(bpf, 2);
  bpf.programs.wrong.run();
  expect(bpf.printed()).toEqual([]);
});
test('unexpected call', () => void spec.load({ printk: true, mock: ['check'] }).programs.checked.run());
test('unmet', () => {
  const bpf = spec.load({ printk: true, mock: ['check'] });
  bpf.mocks.check.expect();
  say(bpf, 3, 500);
});
describe('shared', () => {
  const bpf = spec.load({ printk: true });
  test('first', () => void say(bpf, 4));
  test('second', () => expect(say(bpf, 5).retval).toBe(1));
});
test.concurrent.for([6, 7])('concurrent %i', async (mark, context) => {
  const bpf = spec.load({ printk: true, test: context });
  await new Promise((resolve) => setTimeout(resolve, 5));
  expect(say(bpf, mark).retval).toBe(1);
});
`;

test('a failing test shows the lines that were printed during it, and no others', () => {
  const cwd = project({ 'say.bpf.c': readFileSync(cFile(C)), 'say.test.js': TESTS });
  const reporters = ['--reporter=default', '--reporter=json', '--outputFile=report.json'];
  const { output } = shell([bin('vitest'), 'run', '--testTimeout=100000', ...reporters], { cwd });
  const [{ assertionResults }] = JSON.parse(readFileSync(join(cwd, 'report.json'), 'utf8')).testResults;
  const shown = assertionResults.map(({ title, failureMessages }: any) => [
    title,
    failureMessages.join().match(/(?<=^ {2}\| ).*/gm),
  ]);
  expect(Object.fromEntries(shown)).toEqual({
    passes: null,
    drained: ['mark 2', '(the kernel printed nothing for "%f": invalid argument (EINVAL))'],
    'unexpected call': ['checking'],
    unmet: ['(400 earlier lines)', ...Array(100).fill('mark 3')],
    first: null,
    second: ['mark 5'],
    'concurrent 6': ['mark 6'],
    'concurrent 7': ['mark 7'],
  });
  expect(output).toContain('bpf_printk in say.bpf.c:\n  | mark 5');
  expect(output).not.toMatch(/mark [14]/);
});
