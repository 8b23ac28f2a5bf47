import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.fuzz.test.ts'],
    setupFiles: ['test/support/memory-cap.ts'],
    execArgv: ['--max-old-space-size=320'],
    // scripts/fuzz.sh keeps the time, since vitest cannot interrupt a loop.
    testTimeout: 0,
  },
});
