/** `npm run test:vm`: the tests that need a kernel, on Debian's kernels in VMs. It takes no root. */
import { readFileSync, readdirSync } from 'node:fs';
import { defineConfig } from 'vitest/config';
import ebpftest from 'ebpftest/plugin';

const KERNELS = ['debian:6.1', 'debian:6.12'];

/** The files that need the local kernel, and why. Every other test must run and pass on each of the kernels. */
const LOCAL_ONLY: [files: RegExp, reason: string][] = [
  [/\.local\.test\.ts$/, 'each gives its reason: a descriptor, bpftool, the own process, or minutes of emulation'],
  [
    /^test\/(native\/|object\/(objects\.fuzz|round-trip))/,
    'they test the addon and libbpf in a process of this machine',
  ],
  [/^examples\/control-plane\//, "its C library takes a map's descriptor"],
  [/^test\/vitest\/(lifetimes|notices|outside|plugin\/(imports|sudo))\./, 'they change user, which takes root'],
  [/^test\/(vm|kernel\/guest)\//, 'they start VMs of their own'],
];

const holds = (path: string, text: RegExp): boolean => text.test(readFileSync(path, 'utf8'));

const include = ['test', 'examples']
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`))
  .filter((path) => path.endsWith('.test.ts') && !LOCAL_ONLY.some(([files]) => files.test(path)))
  .filter((path) => holds(path, /skipIfIncapable\(/));

/**
 * A new VM spends its first second translating the kernel's code, so a worker keeps its own for all its files. Only a
 * file that replaces modules needs a worker to itself.
 */
const needsIsolation = (path: string): boolean => holds(path, /vi\.(mock|doMock|resetModules)\(/);

export default defineConfig({
  test: {
    maxWorkers: '100%',
    globalSetup: 'test/support/own-tmpdir.ts',
    projects: KERNELS.flatMap((source) =>
      [false, true].map((isolate) => ({
        plugins: [ebpftest({ kernel: { source, accel: 'tcg', timeout: 280 } })],
        test: {
          name: isolate ? `${source} isolated` : source,
          include: include.filter((path) => needsIsolation(path) === isolate),
          isolate,
          testTimeout: 300_000,
          hookTimeout: 300_000,
          env: { EBPFTEST_REQUIRE: '1' },
        },
      })),
    ),
  },
});
