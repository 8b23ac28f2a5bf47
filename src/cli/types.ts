/** The command `ebpftest types`. */
import { relative } from 'node:path';
import type { CompileOptions } from '../compile/clang/driver.js';
import { COMPILE_RULES } from '../runtime/spec.js';
import { EbpftestError } from '../support/errors.js';
import { checkDeclaration, writeDeclaration } from '../typings/write.js';
import { UsageError, parseOptions } from './command.js';

export const help = `Usage: ebpftest types [OPTION]... FILE...

Writes a TypeScript declaration file beside each C file or BPF object: x.bpf.d.c.ts for x.bpf.c.
It needs no privileges.

  --check                     write nothing, and fail if a declaration file is missing or stale
  -I, --include FOLDER        search this folder for headers
  -D, --define NAME[=VALUE]   define a macro
  --flag=ARGUMENT             give clang one more argument, as in --flag=-mcpu=v3
  --clang PATH                the compiler

-I, -D and --flag may be repeated. The exit status is 1 if any file failed.
`;

const OPTIONS = {
  check: { type: 'boolean' },
  include: { type: 'string', short: 'I', multiple: true },
  define: { type: 'string', short: 'D', multiple: true },
  flag: { type: 'string', multiple: true },
  clang: { type: 'string' },
} as const;

function macro(text: string): [string, string | true] {
  const at = text.indexOf('=');
  const entry: [string, string | true] = at < 0 ? [text, true] : [text.slice(0, at), text.slice(at + 1)];
  const [, fits] = COMPILE_RULES.define;
  if (!fits(Object.fromEntries([entry])))
    throw new UsageError(`--define takes NAME or NAME=VALUE on one line, not ${JSON.stringify(text)}.`);
  return entry;
}

/** Tells whether all is well with the file. */
function handle(file: string, options: CompileOptions, check: boolean): boolean {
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
  const { values, positionals: files } = parseOptions(args, OPTIONS);
  if (files.length === 0) throw new UsageError('types needs a C file or a BPF object.');
  const { check = false, include, define = [], flag: flags, clang } = values;
  const options = { include, define: Object.fromEntries(define.map(macro)), flags, clang };
  return files.map((file) => handle(file, options, check)).every(Boolean) ? 0 : 1;
}
