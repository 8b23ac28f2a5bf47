import { readFileSync, readdirSync } from 'node:fs';
import { defineConfig } from 'vitest/config';
import base from './vitest.config.js';

/** These start VMs or vitests of their own, which proves nothing more inside a guest. */
const HOST_ONLY = /^test\/(vm|cli|vitest|docs)\//;

/** The tests that `npm run test:vm` runs in a guest: those that need a kernel. */
const include = readdirSync('.')
  .filter((folder) => folder === 'test' || folder === 'examples')
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`))
  .filter((path) => path.endsWith('.test.ts') && !HOST_ONLY.test(path))
  .filter((path) => readFileSync(path, 'utf8').includes('skipIfIncapable('));

// Under emulation, starting a worker takes longer than most files' tests do, so one serves them all.
const oneWorker = { isolate: false, maxWorkers: 1 };

export default defineConfig({
  ...base,
  test: { ...base.test, ...oneWorker, include, env: { EBPFTEST_REQUIRE: '1' } },
});
