/** In `npm run test:vm`, each project is named after the kernel that it is to get. */
import { release } from 'node:os';
import { expect, test } from 'vitest';
import { kernelInfo, skipIfIncapable } from '../../src/index.js';

skipIfIncapable();

test("the tests get their project's kernel", ({ task }) => {
  const series = /^debian:([\d.]+)/.exec(task.file.projectName || (process.env.EBPFTEST_KERNEL ?? ''))?.[1];
  const expected = series ? { release: expect.stringMatching(`^${series}\\.`), local: false } : { release: release() };
  expect(kernelInfo()).toMatchObject(expected);
});
