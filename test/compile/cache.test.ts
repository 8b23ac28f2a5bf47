import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterEach, expect, test, vi } from 'vitest';
import { findClang } from '../../src/compile/clang/driver.js';
import type { CompileOptions } from '../../src/compile/clang/driver.js';
import { root, scratch, shell } from '../support/scratch.js';
import { valueOf } from './support.js';

afterEach(() => void vi.unstubAllEnvs());

/** A project with a cache of its own, and a clang that counts its runs and then runs `after`. */
function counted(files: Record<string, string>, after = '') {
  const folder = scratch(files);
  const at = (name: string) => join(folder, name);
  const write = (name: string, text: string) => {
    fs.mkdirSync(dirname(at(name)), { recursive: true });
    fs.writeFileSync(at(name), text);
  };
  const clang = at('clang');
  const script = `#!/bin/sh\necho >>${at('runs')}\n${findClang()} "$@" || exit\ncd ${folder}\n${after}\n`;
  fs.writeFileSync(clang, script, { mode: 0o755 });
  write('runs', '');
  fs.mkdirSync(at('tmp'));
  vi.stubEnv('EBPFTEST_CACHE', at('cache'));
  const value = (options: CompileOptions = {}) =>
    valueOf(at('x.c'), { clang, include: [at('a'), at('b')], ...options });
  const entries = () => fs.readdirSync(at('cache/compiled')).map((name) => at(`cache/compiled/${name}`));
  return { at, write, clang, value, entries, runs: () => fs.statSync(at('runs')).size };
}

const USES_HEADER = { 'x.c': '#include "n.h"\nint n = N;', 'b/n.h': '#define N 1' };

test('clang runs once for the same content, whatever the time of the files', () => {
  const { value, runs, write } = counted(USES_HEADER);
  expect(value()).toBe(1);
  write('x.c', USES_HEADER['x.c']);
  expect([value(), runs()]).toEqual([1, 1]);
});

test.each([
  { file: 'x.c', text: '#include "n.h"\nint n = 2;' },
  { file: 'b/n.h', text: '#define N 2' },
])('a change to $file is seen, though its size and time stay', ({ file, text }) => {
  const { value, write, at } = counted(USES_HEADER);
  fs.utimesSync(at(file), 1000, 1000);
  expect(value()).toBe(1);
  write(file, text);
  fs.utimesSync(at(file), 1000, 1000);
  expect(value()).toBe(2);
});

test.each([['-MMD'], ['-MMD', '-MP', '-MF', 'x.d', '-MTx.o'], ['-Wp,-MMD,x.d']].map((flags) => ({ flags })))(
  "a Makefile's flags $flags hide no header from the cache",
  ({ flags }) => {
    const { value, write, at, runs } = counted({ 'x.c': '#include <n.h>\nint n = N;', 'system/n.h': '#define N 1' });
    const options = { flags: [...flags, '-isystem', at('system')] };
    expect([value(options), value(options), runs()]).toEqual([1, 1, 1]);
    write('system/n.h', '#define N 2');
    expect(value(options)).toBe(2);
  },
);

test.each([
  { how: 'beside the source', source: '#include "n.h"', added: 'n.h' },
  { how: 'in an earlier folder', source: '#include <n.h>', added: 'a/n.h' },
  { how: 'named by a macro', source: '#define H <n.h>\n#include H', added: 'a/n.h' },
  { how: 'named by a macro, beside the source', source: '#define H "n.h"\n#include H', added: 'n.h' },
  { how: 'named after a comment', source: '#include /* n */ <n.h>', added: 'a/n.h' },
  { how: 'named by -include', source: '', added: 'a/n.h', flags: ['-include', 'n.h'] },
  {
    how: "in place of the system's",
    source: '#include <linux/types.h>\n#ifndef N\n#define N 1\n#endif',
    added: 'a/linux/types.h',
  },
  {
    how: 'that was only asked for',
    source: '#if __has_include("o.h")\n#define N 2\n#else\n#define N 1\n#endif',
    added: 'o.h',
  },
])('a new header $how is seen', ({ source, added, flags }) => {
  const { value, write, runs } = counted({ ...USES_HEADER, 'x.c': `${source}\nint n = N;` });
  expect([value({ flags }), value({ flags }), runs()]).toEqual([1, 1, 1]);
  write(added, '#define N 2');
  expect(value({ flags })).toBe(2);
});

test('a header behind a link and ".." is the one that clang read', () => {
  const files = { 'x.c': '#include "link/../n.h"\nint n = N;', 'n.h': '', 'far/n.h': '#define N 1', 'far/in/keep': '' };
  const { value, write, at } = counted(files);
  fs.symlinkSync('far/in', at('link'));
  expect(value()).toBe(1);
  write('far/n.h', '#define N 2');
  expect(value()).toBe(2);
});

test.each(['b/n.h', 'n.h'])('%s, written while clang runs, is seen next time', (file) => {
  const { value } = counted(USES_HEADER, `sleep 0.02; echo '#define N 2' >${file}`);
  expect([value(), value()]).toEqual([1, 2]);
});

test('a header that is gone is an error, not the old object', () => {
  const { value, at } = counted(USES_HEADER);
  value();
  fs.rmSync(at('b/n.h'));
  expect(value).toThrow("'n.h' file not found");
});

test('macros, flags, the environment and the compiler each count', () => {
  const { value, runs, clang, at, write } = counted({
    'x.c': 'int n = N;',
    'one/n.h': '#define N 5',
    'two/n.h': '#define N 6',
  });
  expect([1, 2].map((N) => value({ define: { N } }))).toEqual([1, 2]);
  expect([3, 4].map((n) => value({ flags: [`-DN=${n}`] }))).toEqual([3, 4]);
  const under = (folder: string) => (vi.stubEnv('CPATH', at(folder)), value({ flags: ['-include', 'n.h'] }));
  expect(['one', 'two'].map(under)).toEqual([5, 6]);
  fs.appendFileSync(clang, '# a new version\n');
  expect([under('two'), runs()]).toEqual([6, 7]);
  const listed = (n: number) => (write('flags', `-DN=${n}`), value({ flags: [`@${at('flags')}`] }));
  expect([7, 8].map(listed)).toEqual([7, 8]);
});

test.each<[string, (path: string, other: string) => void]>([
  ['emptied', (path) => fs.truncateSync(path, 0)],
  ['cut', (path) => fs.truncateSync(path, 80)],
  ['changed', (path) => fs.writeFileSync(path, fs.readFileSync(path).fill(7, 100, 101))],
  ["another's copy", (path, other) => fs.copyFileSync(other, path)],
])('an entry that is %s is made again', (_, damage) => {
  const { value, runs, entries } = counted(USES_HEADER);
  value();
  const [one, other] = entries();
  for (const pair of [
    [one, other],
    [other, one],
  ]) {
    damage(pair[0], pair[1]);
    expect([value(), value()]).toEqual([1, 1]);
  }
  expect(runs()).toBe(3);
});

test.each<[string, (cache: string) => void]>([
  ['that anyone can write', (cache) => fs.chmodSync(join(cache, 'compiled'), 0o777)],
  ['that its group can write', (cache) => fs.chmodSync(join(cache, 'compiled'), 0o770)],
  ['inside a folder that anyone can write', (cache) => fs.chmodSync(cache, 0o777)],
  ['of another user', (cache) => fs.chownSync(join(cache, 'compiled'), 65534, 65534)],
  ['inside a folder of another user', (cache) => fs.chownSync(cache, 65534, 65534)],
])('root does not read a cache %s', (_, expose) => {
  const { value, runs, at } = counted(USES_HEADER);
  value();
  expose(at('cache'));
  vi.stubEnv('TMPDIR', at('tmp'));
  expect([value(), runs()]).toEqual([1, 2]);
});

/** Prints the SHA-1 of the object, from a process of its own. */
const worker = (path: string) => [
  process.execPath,
  '--input-type=module',
  '-e',
  `import { CSource } from '${root}/dist/compile/c-source.js';
   const { bytes } = new CSource(process.argv[1], {}).object();
   console.log((await import('node:crypto')).createHash('sha1').update(bytes).digest('hex'));`,
  path,
];

test('workers that start together get the same object, and leave no draft', async () => {
  const { at, entries } = counted({ 'x.c': 'int n = 1;' });
  const [node, ...args] = worker(at('x.c'));
  const outputs = await Promise.all(Array.from({ length: 6 }, () => promisify(execFile)(node, args)));
  expect(new Set(outputs.map(({ stdout }) => stdout)).size).toBe(1);
  expect(entries()).toHaveLength(2);
});

test.each([
  { disk: 'read-only', prepare: 'mount -t tmpfs -o ro,mode=700 none "$0"' },
  { disk: 'full', prepare: 'mount -t tmpfs -o size=4k,mode=700 none "$0" && head -c 4096 /dev/zero >"$0/filler"' },
])('C compiles with the cache and the temporary folder on a $disk disk', ({ prepare }) => {
  const { at } = counted({ 'x.c': 'int n = 1;' });
  const env = { EBPFTEST_CACHE: at('tmp'), TMPDIR: at('tmp') };
  const run = shell(['unshare', '--mount', 'sh', '-c', `${prepare} && exec "$@"`, at('tmp'), ...worker(at('x.c'))], {
    env,
  });
  expect(run).toMatchObject({ status: 0, stderr: '', stdout: shell(worker(at('x.c'))).stdout });
});
