import { defineConfig } from 'vitest/config';
import ebpftest from 'ebpftest/plugin';

export default defineConfig({
  plugins: [ebpftest()],
  test: {
    include: ['test/**/*.test.ts', 'examples/**/*.test.ts'],
    // Many tests wait for a process of their own, so no CPU need be kept free for vitest.
    maxWorkers: '100%',
    // Generous, because the same tests run in a VM under software emulation.
    testTimeout: 300_000,
    hookTimeout: 300_000,
  },
});
