/** What the plugin needs to know of a C file before a test opens it. */
import { realpathSync } from 'node:fs';
import { CompileError, pathOf } from '../../compile/clang/driver.js';
import type { CompileOptions } from '../../compile/clang/driver.js';
import { isSystemHeader } from '../../compile/clang/inputs.js';
import { Source } from '../../runtime/source/source.js';
import { EbpftestError } from '../../support/errors.js';

export interface Inspection {
  /** A fault in the C. */
  readonly error?: CompileError;
  /** This machine has no clang for BPF, or misses a header. That matters only if the tests are not skipped. */
  readonly lacking?: boolean;
  /** The real paths of the files that it includes, less the system's. */
  readonly headers: readonly string[];
}

export function inspect(path: string, options: CompileOptions): Inspection {
  const source = new Source(path, options);
  const c = source.c!;
  const database = options.compileCommands === undefined ? [] : [pathOf(options.compileCommands)];
  const own = (paths: readonly string[]): string[] =>
    [...paths, ...database]
      .filter((header) => header !== path && !isSystemHeader(header))
      .map((header) => realpathSync(header));
  try {
    source.checkCompiles();
    return { headers: own(c.dependencies()) };
  } catch (error) {
    if (!(error instanceof EbpftestError)) throw error;
    if (!(error instanceof CompileError)) return { lacking: true, headers: [] };
    const wrong = error.file !== undefined && error.missingHeader === undefined;
    return { ...(wrong ? { error } : { lacking: true }), headers: own(c.headersDespiteErrors()) };
  }
}
