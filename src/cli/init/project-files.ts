/** Writes what a project in the current folder lacks of its package.json, its settings and its .gitignore. */
import { appendFileSync, existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import type { CompileOptions } from '../../compile/clang/driver.js';
import { EbpftestError } from '../../support/errors.js';
import { chownToSudoUser } from '../../support/ownership.js';
import { ownManifest, readManifest } from '../manifest.js';
import type { Manifest } from '../manifest.js';
import { optionsText, quote } from './first-test.js';

const IGNORED = ['node_modules/', 'coverage/', '.vitest/', '*.d.c.ts', '*.d.o.ts'];

const TSCONFIG = {
  compilerOptions: {
    target: 'esnext',
    module: 'preserve',
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    allowArbitraryExtensions: true,
  },
};

const json = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;

export const say = (line: string): void => void process.stdout.write(`${line}\n`);

/** Leaves alone a file, or even a dangling link, that has this name. */
export function writeNew(path: string, text: string): void {
  try {
    writeFileSync(path, text, { flag: 'wx' });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return say(`Kept  ${path}`);
    throw error;
  }
  chownToSudoUser(path);
  say(`Wrote ${path}`);
}

/** The project's package.json, if it has one. */
export function projectManifest(): Partial<Manifest> | undefined {
  if (!existsSync('package.json')) return undefined;
  try {
    return { ...readManifest('package.json') };
  } catch (error) {
    throw new EbpftestError('ERR_FILE', `Cannot read package.json: ${(error as Error).message}`, { cause: error });
  }
}

/** Gives the manifest as it then is. One that holds only what `npm install` puts in an empty folder is completed. */
export function writeManifest(found: Partial<Manifest> | undefined): Partial<Manifest> {
  const { version, peerDependencies } = ownManifest();
  const base = { private: true, type: 'module', scripts: { test: 'vitest' } };
  if (!found) {
    const manifest = { ...base, devDependencies: { ebpftest: `^${version}`, vitest: peerDependencies!.vitest! } };
    writeNew('package.json', json(manifest));
    return manifest;
  }
  const madeByInstall = Object.keys(found).every((key) => key === 'devDependencies') && found.devDependencies?.ebpftest;
  if (!madeByInstall || readdirSync('.').some((name) => name.endsWith('.js')))
    return (say('Kept  package.json'), found);
  writeFileSync('package.json', json({ ...base, ...found }));
  say('Added to package.json');
  return { ...base, ...found };
}

/** The file from which vitest takes its settings, if there is one. */
export function findConfig(): string | undefined {
  const names = readdirSync('.');
  const named = (tool: string): string | undefined =>
    names.find((name) => new RegExp(`^${tool}\\.config\\.[cm]?[jt]s$`).test(name));
  return named('vitest') ?? named('vite');
}

export function writeConfig({ type }: Partial<Manifest>, options: CompileOptions): void {
  // Where .ts means CommonJS, Vite warns of a configuration that has imports.
  writeNew(
    type === 'module' ? 'vitest.config.ts' : 'vitest.config.mts',
    `import { defineConfig } from 'vitest/config';
import ebpftest from 'ebpftest/plugin';

// ebpftest() takes what your build gives clang, as in { include: ['include'], define: { MAX_FLOWS: 16 } }.
export default defineConfig({ plugins: [ebpftest(${optionsText(options, quote)})] });
`,
  );
}

export const writeTsconfig = (): void => writeNew('tsconfig.json', json(TSCONFIG));

export function writeGitignore(): void {
  if (!existsSync('.gitignore')) return writeNew('.gitignore', `${IGNORED.join('\n')}\n`);
  const text = readFileSync('.gitignore', 'utf8');
  const bare = (line: string): string => line.trim().replace(/^\/|\/$/g, '');
  const present = text.split('\n').map(bare);
  const lacking = IGNORED.filter((line) => !present.includes(bare(line)));
  if (lacking.length === 0) return say('Kept  .gitignore');
  appendFileSync('.gitignore', `${text === '' || text.endsWith('\n') ? '' : '\n'}${lacking.join('\n')}\n`);
  say('Added to .gitignore');
}
