import { chmodSync, existsSync, readFileSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { findClang } from '../../src/compile/clang/driver.js';
import { writeDeclaration } from '../../src/typings/write.js';
import { fixture } from '../support/bpf.js';
import { asNobody, root, scratch, shell } from '../support/scratch.js';

const command = [process.execPath, join(root, 'dist/cli/main.js'), 'types'];
const types = (cwd: string, ...args: string[]) => shell([...command, ...args], { cwd });
const declared = (cwd: string) => readFileSync(join(cwd, 'x.bpf.d.c.ts'), 'utf8');
const isRoot = process.getuid!() === 0;

test('--check fails for a missing or stale file and writes nothing, and a current file is left alone', () => {
  const cwd = scratch({ 'x.bpf.c': 'int first, second;' });
  expect(types(cwd, '--check', 'x.bpf.c')).toMatchObject({ status: 1, stderr: expect.stringContaining('is missing') });
  expect(readdirSync(cwd)).toEqual(['x.bpf.c']);
  expect(types(cwd, 'x.bpf.c')).toMatchObject({ status: 0, output: 'Wrote x.bpf.d.c.ts\n' });
  const { ino, mtimeMs } = statSync(join(cwd, 'x.bpf.d.c.ts'));

  writeFileSync(join(cwd, 'x.bpf.c'), '\n\nint second;\nint first;');
  expect(writeDeclaration(join(cwd, 'x.bpf.c')).was).toBe('current');
  expect(statSync(join(cwd, 'x.bpf.d.c.ts'))).toMatchObject({ ino, mtimeMs });

  writeFileSync(join(cwd, 'x.bpf.c'), 'long first;');
  expect(types(cwd, '--check', 'x.bpf.c')).toMatchObject({ status: 1, stderr: expect.stringContaining('is stale') });
  expect(declared(cwd)).toContain('first: bpf.Variable<number>');
});

test('a cached declaration gives way to a change in a header that no code uses', () => {
  const cwd = scratch({ 'x.bpf.c': '#include "x.h"\nint first;', 'x.h': 'enum colour { RED };' });
  types(cwd, 'x.bpf.c');
  expect(declared(cwd)).toContain('RED');
  writeFileSync(join(cwd, 'x.h'), 'enum colour { TAN };');
  types(cwd, 'x.bpf.c');
  expect(declared(cwd)).toContain('TAN');
});

test('an ordinary user gets types, with folders, macros and flags', () => {
  const cwd = scratch({
    'x.bpf.c': '#include "h.h"\nwide NAME; char text[SIZE + ON];',
    'inc/h.h': 'typedef long wide;',
  });
  chmodSync(cwd, 0o777);
  const args = ['-I', 'inc', '--define', 'NAME=total', '-DON', '--flag=-DSIZE=4', 'x.bpf.c'];
  expect(shell([...(isRoot ? asNobody : []), ...command, ...args], { cwd })).toMatchObject({ status: 0 });
  expect(declared(cwd)).toMatch(/char\[5\][^]*total: bpf.Variable<bigint>/);
});

test('under sudo the file belongs to the user', () => {
  const cwd = scratch({ 'x.bpf.c': 'int x;' });
  shell([...command, 'x.bpf.c'], { cwd, env: { SUDO_UID: '1234', SUDO_GID: '1234' } });
  expect(statSync(join(cwd, 'x.bpf.d.c.ts')).uid).toBe(isRoot ? 1234 : process.getuid!());
});

test('each bad file is reported, and the others are still written', () => {
  const cwd = scratch({ 'bad.c': 'int x =;', 'text.o': 'text', bare: '', 'x.bpf.c': 'int x;' });
  const { status, stderr } = types(cwd, 'bad.c', 'text.o', 'gone.c', 'bare', 'x.bpf.c');
  expect(status).toBe(1);
  expect(stderr).toMatch(/bad.c:1:8: error[^]*text.o[^]*gone.c: there is no such file[^]*should end in .c or .o/);
  expect(stderr).not.toMatch(/^\s+at /m);
  expect(existsSync(join(cwd, 'x.bpf.d.c.ts'))).toBe(true);
  expect(types(cwd)).toMatchObject({ status: 2, stderr: expect.stringContaining('needs a C file') });
});

test("a file of the user's is not written over, and a link is not followed", () => {
  const cwd = scratch({ 'x.bpf.c': 'int x;', 'x.bpf.d.c.ts': 'export {};', 'y.c': 'int y;', target: '' });
  expect(() => writeDeclaration(join(cwd, 'x.bpf.c'))).toThrow('that ebpftest did not write');
  symlinkSync('target', join(cwd, 'y.d.c.ts'));
  writeDeclaration(join(cwd, 'y.c'));
  expect([declared(cwd), readFileSync(join(cwd, 'target'), 'utf8')]).toEqual(['export {};', '']);
});

test('every clang gives the same text, with inlined, unused and wide functions', () => {
  const cwd = scratch({ 'x.bpf.c': readFileSync(fixture('gateway')) });
  const compilers = new Set(['clang', 'clang-14', 'clang-19', 'clang-22'].flatMap((name) => findClang(name) ?? []));
  const texts = [...compilers].map((clang) => (writeDeclaration(join(cwd, 'x.bpf.c'), { clang }), declared(cwd)));
  expect(texts[0]).toContain('int blend(int a, int b, int c, int d, int e, int f, int g)');
  expect(texts[0]).toContain('__u16 fold(__u32 sum)');
  for (const text of texts) expect(text).toBe(texts[0]);
});
