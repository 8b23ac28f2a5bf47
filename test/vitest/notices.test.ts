/** What a run says once, whatever its reporter. */
import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../src/index.js';
import { isLocalKernel } from '../../src/kernel/system.js';
import { asNobody } from '../support/scratch.js';
import { runVitest } from './support.js';

skipIfIncapable();

const noticesIn = (stderr: string) => stderr.match(/^ebpftest: .*/gm);

test.runIf(isLocalKernel())('skipped files give one line between them, with the reason and the way out', () => {
  const file = "skipIfIncapable(); test('needs the kernel', () => {});";
  const { stderr } = runVitest({ a: file, b: file }, { before: asNobody });
  expect(noticesIn(stderr)).toEqual([
    expect.stringMatching(/are skipped: this process may not load.*sudo npx vitest.*EBPFTEST_KERNEL=/),
  ]);
});

test('coverage without the plugin gives a hint', () => {
  const { stderr } = runVitest({ a: "test('opens', () => {});" }, { args: ['--coverage', '--coverage.reporter=none'] });
  expect(noticesIn(stderr)).toEqual([expect.stringContaining('plugins: [ebpftest()]')]);
});
