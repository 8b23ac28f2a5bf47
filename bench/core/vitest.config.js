import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    dir: 'bench/core',
    include: ['*.bench.js'],
    fileParallelism: false,
    testTimeout: 600_000,
    execArgv: ['--expose-gc'],
    // As for an installed package, Node imports ours itself, and vitest transforms only the tests.
    server: { deps: { external: [/\/dist\//] } },
  },
});
