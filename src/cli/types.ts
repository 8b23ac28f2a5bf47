/** The command `ebpftest types`. */
import { relative } from 'node:path';
import type { CompileOptions } from '../compile/clang/driver.js';
import { EbpftestError } from '../support/errors.js';
import { checkDeclaration, writeDeclaration } from '../typings/write.js';
import type { LinkedFiles } from '../typings/write.js';
import { UsageError, parseOptions } from './command.js';
import { COMPILE_FLAGS, COMPILE_HELP, compileOptionsOf } from './compile-options.js';

export const help = `Usage: ebpftest types [OPTION]... FILE...

Writes a TypeScript declaration file beside each C file or BPF object: x.bpf.d.c.ts for x.bpf.c.
It needs no privileges.

  --check                     write nothing, and fail if a declaration file is missing or stale
  --link OUTPUT.d.ts          describe the files linked together, as openSpec([...]) opens them
${COMPILE_HELP}

-I, -D and --flag may be repeated. The exit status is 1 if any file failed.
`;

/** Tells whether all is well with the file. */
function handle(file: string | LinkedFiles, options: CompileOptions, check: boolean): boolean {
  try {
    const { path, was } = (check ? checkDeclaration : writeDeclaration)(file, options);
    if (was === 'current') return true;
    if (!check) process.stdout.write(`Wrote ${relative('.', path)}\n`);
    else process.stderr.write(`ebpftest: ${relative('.', path)} is ${was}. Run this command without --check.\n`);
    return !check;
  } catch (error) {
    if (!(error instanceof EbpftestError)) throw error;
    process.stderr.write(`ebpftest: ${error.message}\n`);
    return false;
  }
}

export async function main(args: string[]): Promise<number> {
  const { values, positionals: files } = parseOptions(args, {
    check: { type: 'boolean' },
    link: { type: 'string' },
    ...COMPILE_FLAGS,
  });
  if (files.length === 0) throw new UsageError('types needs a C file or a BPF object.');
  const [options, check] = [compileOptionsOf(values), values.check ?? false];
  const all = values.link === undefined ? files : [{ files, output: values.link }];
  return all.map((file) => handle(file, options, check)).every(Boolean) ? 0 : 1;
}
