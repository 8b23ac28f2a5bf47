/** The options by which `types` and `init` are told how to compile. */
import type { CompileOptions } from '../compile/clang/driver.js';
import { COMPILE_RULES } from '../runtime/spec.js';
import { UsageError } from './command.js';

export const COMPILE_HELP = `  -I, --include FOLDER        search this folder for headers
  -D, --define NAME[=VALUE]   define a macro
  --flag=ARGUMENT             give clang one more argument, as in --flag=-mcpu=v3
  --compile-commands FILE     take each file's flags from this compile_commands.json
  --clang PATH                the compiler`;

export const COMPILE_FLAGS = {
  include: { type: 'string', short: 'I', multiple: true },
  define: { type: 'string', short: 'D', multiple: true },
  flag: { type: 'string', multiple: true },
  'compile-commands': { type: 'string' },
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

export function compileOptionsOf(values: {
  include?: string[];
  define?: string[];
  flag?: string[];
  'compile-commands'?: string;
  clang?: string;
}): CompileOptions {
  const { include, define, flag: flags, 'compile-commands': compileCommands, clang } = values;
  return { include, define: define && Object.fromEntries(define.map(macro)), flags, compileCommands, clang };
}
