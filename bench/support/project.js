// A user's project with this package installed, and the time that vitest takes in it.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Writes `files` into the folder `cwd`. The package is a copy, since vitest treats a linked one as the project's own code. */
export function installCopy(cwd, files) {
  const own = join(cwd, 'node_modules/ebpftest');
  mkdirSync(own, { recursive: true });
  for (const name of ['package.json', 'dist', 'bpf/include', 'build/Release/ebpftest.node'])
    cpSync(join(root, name), join(own, name), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(own, 'node_modules'));
  for (const name of ['vitest', '@vitest'])
    symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
  for (const [name, text] of Object.entries({ 'package.json': '{ "type": "module" }', ...files }))
    writeFileSync(join(cwd, name), text);
}

/** The milliseconds of one `vitest run`. */
export function timeVitest(cwd, args) {
  const start = performance.now();
  const { status, stdout, stderr } = spawnSync(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...args], {
    cwd,
    encoding: 'utf8',
  });
  if (status !== 0 || stdout.includes('Unmeasured')) throw new Error(stdout + stderr);
  return performance.now() - start;
}
