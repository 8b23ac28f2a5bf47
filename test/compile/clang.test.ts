import * as fs from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { CSource } from '../../src/compile/c-source.js';
import { CompileError, findClang } from '../../src/compile/clang/driver.js';
import { expose } from '../../src/compile/passes/expose.js';
import { enumsIn, ownFunctions } from '../../src/compile/ir/listing.js';
import { sourceOf, calleesOf } from '../../src/object/call-graph.js';
import { readObject } from '../../src/object/read.js';
import { EVERYTHING, clangs } from '../support/objects.js';
import { scratch, thrownBy } from '../support/scratch.js';
import { valueOf } from './support.js';

afterEach(() => void vi.unstubAllEnvs());

const fileWith = (content: string | Uint8Array) => join(scratch({ 'x.c': content }), 'x.c');

const CLEAN = `static int inner(int x) { return x + 1; } // cafe
int n = 3;
__attribute__((section("tc"))) int outer(int *p) { return inner(*p); }
`;

/** What matters of the object as it is, and with `inner` kept as a call. */
function outcome(path: string, clang: string) {
  const source = new CSource(path, { clang });
  const objects = [source.object().bytes, source.assemble(expose(source.ir(), ['inner']))].map(readObject);
  return objects.map((object) => ({
    functions: ownFunctions(source.ir()).map(({ name }) => name),
    code: [...object.functions.values()].map((fn) =>
      fn.instructions.map(({ code, imm, line }) => [code, imm, line?.line]),
    ),
    calls: calleesOf(object.functions.get('outer')!),
    text: sourceOf(object, object.functions.get('outer')!, 0)!.text,
  }));
}

describe.each(clangs)('%s', (clang) => {
  test('gives the same for C with a BOM, CRLF or Latin-1', () => {
    const clean = outcome(fileWith(CLEAN), clang);
    expect(clean.map(({ calls }) => calls)).toEqual([[], ['inner']]);
    const variants = [
      `\ufeff${CLEAN}`,
      CLEAN.replaceAll('\n', '\r\n'),
      Buffer.from(CLEAN.replace('cafe', 'café'), 'latin1'),
    ];
    for (const content of variants) expect(outcome(fileWith(content), clang)).toEqual(clean);
  });

  test('lists inlined functions and enums, and keeps every subprogram as a call when asked', () => {
    const source = new CSource(EVERYTHING, { clang });
    const ir = source.ir();
    expect(
      ownFunctions(ir)
        .map(({ name }) => name)
        .sort(),
    ).toEqual(['count', 'last', 'spread', 'start', 'step', 'twice']);
    expect(Object.fromEntries(enumsIn(ir.withAllTypes()).get('colour')!)).toEqual({ RED: 0n, GREEN: 7n });
    const { functions } = readObject(source.assemble(expose(ir, ['count', 'spread', 'twice'], ['count'])));
    expect(calleesOf(functions.get('start')!)).toEqual(['step', 'spread']);
    expect(calleesOf(functions.get('step')!)).toEqual(['twice', 'count']);
  });

  test('is chosen by EBPFTEST_CLANG', () => {
    vi.stubEnv('EBPFTEST_CLANG', clang);
    expect(String(valueOf(fileWith('int n = __clang_major__;')))).toContain(clang.slice('clang-'.length));
  });

  test('is quoted when it refuses the C', () => {
    const path = fileWith('int a;\nint b = missing;');
    const error = thrownBy(() => valueOf(path, { clang }));
    expect(error).toBeInstanceOf(CompileError);
    expect(error).toMatchObject({ file: path, line: 2, column: 9 });
    expect(error.message).toContain("use of undeclared identifier 'missing'");
  });

  test('is quoted from its first error on, and the warnings are kept apart', () => {
    const error = thrownBy(() => valueOf(fileWith('#warning untidy\nint b = missing;\n#warning untidy'), { clang }));
    expect(error.message.split('\n')[2]).toContain("use of undeclared identifier 'missing'");
    expect(error.message).not.toContain('untidy');
    expect(error).toMatchObject({ diagnostics: expect.stringContaining('untidy') as string });
  });
});

test.each([
  'a b',
  `it's "so"`,
  '$(touch made)',
  '`x`;$y',
  '-rf',
  '@list',
  'a#b%20c',
  'a:b',
  'naïve',
  'a\\b',
  'a\nb',
  'a\tb',
])('a folder and a file named %j are plain names', (name) => {
  const folder = join(
    scratch({ [`${name}/${name}.c`]: `#include <n.h>\n${CLEAN.replace('3', 'N')}`, [`${name}/n.h`]: '#define N 1' }),
    name,
  );
  const path = join(folder, `${name}.c`);
  expect(valueOf(path, { include: [pathToFileURL(folder)] })).toBe(1);
  fs.writeFileSync(join(folder, 'n.h'), '#define N 2');
  expect(valueOf(path, { include: [folder] })).toBe(2);

  const source = new CSource(path, { include: [folder] });
  expect(source.ir().fileOf(source.ir().debugNodeOf(source.ir().functions.get('outer')!))).toBe(path);
  expect(fs.existsSync('made')).toBe(false);
  // Clang's list of headers has no way to spell these two.
  if (!/[\\\n]/.test(name)) expect(source.object().dependencies).toEqual([path, join(folder, 'n.h')]);
});

test('macros are passed as text', () => {
  expect(valueOf(fileWith('char s[20] = S;'), { define: { S: '"a b; $(c)"' } })).toBe('a b; $(c)');
  const path = fileWith('#ifdef OFF\n#error\n#endif\nint n = ON + BIG;');
  expect(valueOf(path, { define: { ON: true, OFF: false, BIG: 4n } })).toBe(5);
});

test("the C library's headers can be included without its 32-bit package", () => {
  expect(valueOf(fileWith('#include <stdint.h>\n#include <errno.h>\nuint64_t n = ENOENT;'))).toBe(2n);
});

test('a missing file, header or clang is named, with what to install', () => {
  const path = fileWith('#include <bpf/none.h>');
  expect(() => valueOf(`${path}.gone`)).toThrow(`Cannot open ${path}.gone: there is no such file.`);
  expect(() => valueOf(path)).toThrow('comes with the package libbpf-dev');
  expect(() => valueOf(path, { clang: 'clang-99' })).toThrow(/clang-99 was not found.*apt install clang/);
  vi.stubEnv('EBPFTEST_CLANG', '');
  vi.stubEnv('PATH', scratch());
  expect(() => valueOf(path)).toThrow(/clang was not found.*apt install clang/);
});

test('without a plain clang, the newest numbered one is taken', () => {
  const folder = scratch();
  for (const name of ['clang-9', 'clang-18', 'clang-format-20'])
    fs.writeFileSync(join(folder, name), '', { mode: 0o755 });
  vi.stubEnv('EBPFTEST_CLANG', '');
  vi.stubEnv('PATH', folder);
  expect(findClang()).toBe(join(folder, 'clang-18'));
});

test.each([
  { script: 'kill -KILL $$', says: 'was ended by SIGKILL' },
  { script: 'exit 3', says: 'exited with 3' },
])('a clang that does `$script` is reported', ({ script, says }) => {
  const clang = join(scratch(), 'clang');
  fs.writeFileSync(clang, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  expect(() => valueOf(fileWith('int n;'), { clang })).toThrow(says);
});
