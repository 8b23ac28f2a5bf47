/**
 * stored/ is a user's project as the first release left it: that release wrote its declaration file, its snapshots and
 * its capture. Every later version must accept them. Never write them again; add a folder for a new format.
 */
import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bin, project, shell } from '../support/scratch.js';

function storedProject() {
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    allowArbitraryExtensions: true,
    module: 'preserve',
    target: 'esnext',
    types: ['node'],
  };
  const cwd = project({ 'tsconfig.json': JSON.stringify({ compilerOptions }) });
  cpSync(new URL('./stored', import.meta.url), cwd, { recursive: true });
  return cwd;
}

test('its declaration file still gives its tests their types', () => {
  const cwd = storedProject();
  // skipLibCheck passes over a declaration file, but not over a copy under another name.
  cpSync(`${cwd}/limiter.bpf.d.c.ts`, `${cwd}/copy.ts`);
  expect(shell([bin('tsc')], { cwd })).toMatchObject({ status: 0, output: '' });
});

test('its plugin options, snapshots and capture still pass', () => {
  // Under CI, vitest fails for a snapshot that is missing or differs, and writes none.
  const { output } = shell([bin('vitest'), 'run'], { cwd: storedProject(), env: { CI: '1', EBPFTEST_REQUIRE: '1' } });
  expect(output).toMatch(/Tests +4 passed \(4\)/);
});
