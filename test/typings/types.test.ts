import { cpSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeDeclaration } from '../../src/typings/write.js';
import { debianObject, fixture, objectOf } from '../support/bpf.js';
import { bin, project, root, shell } from '../support/scratch.js';

const compilerOptions = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  allowArbitraryExtensions: true,
  module: 'preserve',
  target: 'esnext',
  types: ['node'],
};

test('right code compiles, wrong code does not, and every declaration file is valid', () => {
  const sources = ['router', 'values', 'gateway', 'stores', 'names', 'probes'];
  const files = {
    ...Object.fromEntries(sources.map((name) => [`${name}.bpf.c`, readFileSync(fixture(name))])),
    'pointers.bpf.c': readFileSync(join(root, 'test/mock/pointers.bpf.c')),
    'declared.bpf.c': readFileSync(join(root, 'test/mock/declared.bpf.c')),
    'router.o': objectOf(fixture('router')),
    'bare.o': objectOf(fixture('values'), { flags: ['-g0'] }),
    'filter.o': readFileSync(debianObject('xdpfilt_alw_all')),
  };
  const cwd = project({ ...files, 'tsconfig.json': JSON.stringify({ compilerOptions, include: ['**/*.ts'] }) });
  for (const name of ['fast-check', 'ffi-napi'])
    symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
  cpSync(join(root, 'test/typings/use'), cwd, { recursive: true });
  cpSync(join(root, 'examples'), join(cwd, 'examples'), {
    recursive: true,
    filter: (path) => !/node_modules/.test(path),
  });
  for (const name of readdirSync(join(cwd, 'examples'), { recursive: true }) as string[]) {
    if (name.endsWith('.bpf.c')) writeDeclaration(join(cwd, 'examples', name));
  }
  // skipLibCheck passes over a declaration file, but not over a copy under another name.
  for (const name of Object.keys(files)) cpSync(writeDeclaration(join(cwd, name)).path, join(cwd, `${name}-copy.ts`));

  expect(shell([bin('tsc')], { cwd })).toMatchObject({ status: 0, output: '' });
});
