import { defineConfig } from 'vitest/config';
import ebpftest from 'ebpftest/plugin';

export default defineConfig({
  plugins: [ebpftest({ include: ['.'], define: { UNUSED: 1 }, flags: ['-Wall'], clang: process.env.EBPFTEST_CLANG })],
  test: { include: ['*.check.ts'], testTimeout: 120_000 },
});
