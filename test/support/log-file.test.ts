import { chownSync, existsSync, readFileSync, readdirSync, symlinkSync, truncateSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { saveLog } from '../../src/support/log-file.js';
import { scratch } from './scratch.js';

afterEach(() => void vi.unstubAllEnvs());

function temporaryFolder(files: Record<string, string> = {}) {
  const folder = scratch(files);
  vi.stubEnv('TMPDIR', folder);
  return folder;
}

function savedAt(second: number) {
  const path = saveLog(`log ${second}`)!;
  utimesSync(dirname(path), second, second);
  return path;
}

const saveMany = (count: number) => Array.from({ length: count }, (_, i) => savedAt(i + 1));

test('the newest 50 logs are kept', () => {
  const folder = temporaryFolder();
  const paths = saveMany(53);
  expect(paths.filter((path) => !existsSync(path))).toEqual(paths.slice(0, 3));
  expect([readdirSync(folder).length, readFileSync(paths[3], 'utf8')]).toEqual([50, 'log 4']);
});

test('and no more than 256 MiB of them', () => {
  temporaryFolder();
  const paths = saveMany(3);
  for (const path of paths) truncateSync(path, 100 * 2 ** 20);
  expect([...paths, savedAt(4)].map(existsSync)).toEqual([false, true, true, true]);
});

test("another user's log, a link and a file beside a log stay", () => {
  const elsewhere = scratch({ 'verifier.log': '' });
  const folder = temporaryFolder({ 'ebpftest-log-theirs/verifier.log': '', 'ebpftest-log-noted/notes': '' });
  chownSync(join(folder, 'ebpftest-log-theirs'), 4711, 4711);
  symlinkSync(elsewhere, join(folder, 'ebpftest-log-link'));
  truncateSync(savedAt(2 ** 31 - 1), 2 ** 29);
  savedAt(1);
  const kept = ['theirs/verifier.log', 'link/verifier.log', 'noted/notes'];
  expect(kept.filter((name) => existsSync(join(folder, `ebpftest-log-${name}`)))).toEqual(kept);
});

test('without a temporary folder there is no path', () => {
  vi.stubEnv('TMPDIR', join(scratch(), 'missing'));
  expect(saveLog('log')).toBeUndefined();
});
