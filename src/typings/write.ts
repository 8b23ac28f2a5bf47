/** Writes the declaration file beside a C file or an object, or checks that it is current. */
import { randomBytes } from 'node:crypto';
import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { extname } from 'node:path';
import { pathOf } from '../compile/clang/driver.js';
import type { CompileOptions } from '../compile/clang/driver.js';
import { Source } from '../runtime/source/source.js';
import { EbpftestError } from '../support/errors.js';
import { chownToSudoUser } from '../support/ownership.js';
import { cachedDeclarationOf } from './cached.js';
import { HEADER } from './declaration.js';

export interface Declaration {
  readonly path: string;
  /** How the file stood before the call. */
  readonly was: 'current' | 'stale' | 'missing';
}

/** Where TypeScript looks for the types of `x.bpf.c`, with `allowArbitraryExtensions`: in `x.bpf.d.c.ts`. */
function declarationPathOf(path: string): string {
  const extension = extname(path);
  if (extension === '' || /^\.[cm]?[jt]sx?$/.test(extension))
    throw new EbpftestError('ERR_FILE', `Cannot write types for ${path}: its name should end in .c or .o.`);
  return `${path.slice(0, -extension.length)}.d${extension}.ts`;
}

function failure(verb: string, path: string, error: unknown): EbpftestError {
  return new EbpftestError('ERR_FILE', `Cannot ${verb} ${path}: ${(error as Error).message}.`, { cause: error });
}

function present(path: string): string | undefined {
  try {
    // git may have changed the ends of its lines.
    return readFileSync(path, 'utf8').replaceAll('\r\n', '\n');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw failure('read', path, error);
  }
}

/** Files that are linked, and the path of the one declaration file that describes them together. */
export interface LinkedFiles {
  readonly files: readonly (string | URL)[];
  readonly output: string;
}

type Described = string | URL | LinkedFiles;

function compare(file: Described, options: CompileOptions): Declaration & { text: string; old?: string } {
  const isOne = typeof file === 'string' || file instanceof URL;
  const path = isOne ? declarationPathOf(pathOf(file)) : pathOf(file.output);
  if (!isOne && !/\.d\.[cm]?ts$/.test(path))
    throw new EbpftestError('ERR_FILE', `Cannot write types to ${path}: its name should end in .d.ts.`);
  const text = cachedDeclarationOf(new Source(isOne ? file : file.files, options));
  const old = present(path);
  return { path, text, old, was: old === text ? 'current' : old === undefined ? 'missing' : 'stale' };
}

/** Tells whether the declaration file of a C file or an object is current, and writes nothing. */
export function checkDeclaration(file: Described, options: CompileOptions = {}): Declaration {
  const { path, was } = compare(file, options);
  return { path, was };
}

/** Writes the declaration file beside a C file or an object, unless it is current. It needs no privileges. */
export function writeDeclaration(file: Described, options: CompileOptions = {}): Declaration {
  const { path, was, text, old } = compare(file, options);
  if (was === 'current') return { path, was };
  if (old?.trim() && !old.includes(HEADER))
    throw new EbpftestError(
      'ERR_FILE',
      `Cannot write ${path}: a file that ebpftest did not write is there. Move it away.`,
    );
  // The rename shows an editor the whole file or none, and replaces a link instead of following it.
  const draft = `${path}.${randomBytes(6).toString('hex')}`;
  try {
    try {
      writeFileSync(draft, text, { flag: 'wx' });
      chownToSudoUser(draft);
      renameSync(draft, path);
    } finally {
      rmSync(draft, { force: true });
    }
  } catch (error) {
    throw failure('write', path, error);
  }
  return { path, was };
}
