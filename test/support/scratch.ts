import { spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll } from 'vitest';

export const root = fileURLToPath(new URL('../..', import.meta.url)).replace(/\/$/, '');

const folders: string[] = [];
afterAll(() => folders.splice(0).forEach((folder) => rmSync(folder, { recursive: true, force: true })));

/** A new folder that holds `files` and that any user can read. It is removed when the test file ends. */
export function scratch(files: Record<string, string | Uint8Array> = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'ebpftest-test-'));
  folders.push(folder);
  chmodSync(folder, 0o755);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** A scratch folder in which `ebpftest` (as last built) and vitest resolve, as in a user's project. */
export function project(files: Record<string, string | Uint8Array> = {}) {
  const folder = scratch({ 'package.json': '{ "private": true, "type": "module" }', ...files });
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(root, join(folder, 'node_modules/ebpftest'));
  for (const name of ['vitest', '@vitest', '@types', 'typescript', '.bin']) {
    symlinkSync(join(root, 'node_modules', name), join(folder, 'node_modules', name));
  }
  return folder;
}

export const bin = (name: string) => join(root, 'node_modules/.bin', name);

/** The environment without the settings of the vitest that runs this test. */
export function cleanEnv(extra: Record<string, string | undefined> = {}) {
  const inherited = Object.entries(process.env).filter(([key]) => !/^(VITEST|EBPFTEST_REQUIRE|CI$)/.test(key));
  return { ...Object.fromEntries(inherited), NO_COLOR: '1', ...extra };
}

/** Runs a command to its end. */
export function shell(
  [command, ...args]: string[],
  options: { cwd?: string; env?: Record<string, string | undefined>; input?: string; timeout?: number } = {},
) {
  const { status, signal, stdout, stderr } = spawnSync(command, args, {
    timeout: 280_000,
    maxBuffer: 1 << 28,
    ...options,
    env: cleanEnv(options.env),
    encoding: 'utf8',
  });
  return { status, signal, stdout, stderr, output: stdout + stderr };
}

/** Put before a command to run it as an ordinary user. */
export const asNobody = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];

export function thrownBy(action: () => unknown): any {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('nothing was thrown');
}
