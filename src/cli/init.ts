/** The command `ebpftest init`. */
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import type { CompileOptions } from '../compile/clang/driver.js';
import { IN_A_VM } from '../kernel/capability.js';
import { Spec } from '../runtime/spec.js';
import { EbpftestError } from '../support/errors.js';
import { UsageError, parseOptions, table } from './command.js';
import { COMPILE_FLAGS, COMPILE_HELP, compileOptionsOf } from './compile-options.js';
import { canImport, firstTest } from './init/first-test.js';
import type { ListedProgram } from './init/first-test.js';
import * as project from './init/project-files.js';
import type { Manifest } from './manifest.js';

export const help = `Usage: ebpftest init [OPTION]... [FILE]...

Makes the current folder ready to test. It writes what is missing of package.json, vitest.config.ts,
tsconfig.json and .gitignore's lines, and a first test beside each C file or BPF object that it is given.
With none, it takes each .bpf.c under this folder. It installs nothing, and needs no privileges.

${COMPILE_HELP}

-I, -D and --flag may be repeated.
`;

/** Other people's code, and tools' folders. */
const PASSED_OVER = /^(\..*|node_modules|vendor|third[_-]party)$/;

function findSources(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (!entry.isDirectory()) return entry.isFile() && entry.name.endsWith('.bpf.c') ? [path] : [];
      // A folder with a .git of its own is a submodule, such as libbpf.
      return PASSED_OVER.test(entry.name) || existsSync(join(path, '.git')) ? [] : findSources(path);
    })
    .sort();
}

function checkedSource(file: string): string {
  if (!/\.[co]$/.test(file)) throw new UsageError(`init takes C files and BPF objects, and ${file} is neither.`);
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new UsageError(`There is no file ${file}.`);
  const path = relative('.', file);
  if (path.startsWith('../'))
    throw new UsageError(`${file} is outside this folder, so vitest would not find a test beside it.`);
  return path;
}

function programsIn(file: string, options: CompileOptions): readonly ListedProgram[] {
  try {
    const framework = { mockFunction: () => undefined as never, trackLifetime: () => 'init loads nothing' };
    return new Spec(file, file.endsWith('.c') ? options : {}, framework).programs;
  } catch (error) {
    if (!(error instanceof EbpftestError)) throw error;
    const cause = error.message.split('\n').filter(Boolean).slice(0, 2).join(' ');
    process.stderr.write(`ebpftest: the test of ${file} only loads it, as its programs cannot be listed. ${cause}\n`);
    return [];
  }
}

function nextCommands({ dependencies, devDependencies }: Partial<Manifest>, isNew: boolean): string[][] {
  const lacking = ['vitest', 'ebpftest'].filter((name) => !(name in { ...dependencies, ...devDependencies }));
  const install = lacking.length > 0 ? `npm install --save-dev ${lacking.join(' ')}` : 'npm install';
  return [
    ...(lacking.length > 0 || isNew || !existsSync('node_modules') ? [['', install, '']] : []),
    ['', 'sudo env "PATH=$PATH" npx vitest', '# on this kernel'],
    ['', IN_A_VM, '# or in a VM, without root'],
  ];
}

function init(given: string[], options: CompileOptions): void {
  const sources = given.length > 0 ? [...new Set(given.map(checkedSource))] : findSources('.');
  const found = project.projectManifest();
  const manifest = project.writeManifest(found);
  const config = project.findConfig();
  if (config) project.say(`Kept  ${config}`);
  else project.writeConfig(manifest, options);
  project.writeTsconfig();
  project.writeGitignore();

  // Options cannot be added to a configuration that was there, so each test then carries them.
  const hasOptions = Object.values(options).some((value) => value !== undefined);
  const viaPlugin = !config || (!hasOptions && readFileSync(config, 'utf8').includes('ebpftest/plugin'));
  for (const file of sources) {
    // Vite cannot load a module that has one of these characters in its name.
    const name = basename(file).replace(/[#?%\\]/g, '_');
    const test = join(dirname(file), name.replace(/(\.bpf)?\.[co]$/, '.test.ts'));
    const own = viaPlugin && canImport(file) ? undefined : options;
    project.writeNew(test, existsSync(test) ? '' : firstTest(file, programsIn(file, options), own));
  }
  if (sources.length === 0) project.say('\nThere is no .bpf.c file here. Name your C files: ebpftest init FILE...');
  process.stdout.write(`\nNext:\n${table(nextCommands(manifest, !found))}`);
}

export async function main(args: string[]): Promise<number> {
  const { values, positionals } = parseOptions(args, COMPILE_FLAGS);
  try {
    init(positionals, compileOptionsOf(values));
    return 0;
  } catch (error) {
    if (!(error instanceof EbpftestError) && !(error as NodeJS.ErrnoException).syscall) throw error;
    process.stderr.write(`ebpftest: ${(error as Error).message}\n`);
    return 1;
  }
}
