import { defineConfig } from 'vitest/config';
import ebpftest from './src/vitest/plugin/index.js';

export default defineConfig({
  plugins: [ebpftest()],
  test: {
    include: ['test/**/*.test.ts', 'examples/**/*.test.ts'],
    // Generous, because the same tests run in a VM under software emulation.
    testTimeout: 300_000,
    hookTimeout: 300_000,
  },
});
