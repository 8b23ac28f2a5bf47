/** What a thread keeps in the kernel, counted by the descriptors of this process. */
import { readdirSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { skipIfIncapable } from '../../../../src/index.js';
import { tracerFile } from './support.js';

skipIfIncapable();

const path = tracerFile('SEC("kprobe") int BPF_KPROBE(second, long a, long b) { return b; }');

/** Evaluates the package anew and runs a probe, as each test file does in vitest's vm pools. */
async function runInNewCopy(args?: number[]) {
  vi.resetModules();
  const { openSpec } = await import('../../../../src/index.js');
  const collection = openSpec(path).load();
  const { retval } = collection.programs.second.run({ args });
  collection.close();
  return retval;
}

test('a test file leaves no descriptor of a made-up context behind', async () => {
  await runInNewCopy();
  const before = readdirSync('/proc/self/fd').length;

  await runInNewCopy();

  expect(readdirSync('/proc/self/fd')).toHaveLength(before);
});

test("a test file does not see the last one's context", async () => {
  await runInNewCopy([1, 2]);

  expect(await runInNewCopy()).toBe(0);
});
