/** All that a compilation read, kept so that the next one can be spared without starting clang. */
import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { hashOf } from './cache.js';

export interface Inputs {
  /** Each file's path and the hash of its content. */
  files: [path: string, hash: string][];
  /** Places where a new header would be found before the one that was used. */
  absent: string[];
}

const isSystemHeader = (path: string): boolean => /^\/usr\/(local\/)?(include|lib)/.test(path);

/** The prerequisites of the rule that `clang -MD` writes. */
export function parseDependencies(rule: string): string[] {
  const words =
    rule
      .replace(/^[^:]*:/, '')
      .replace(/ \\\r?\n/g, ' ')
      .match(/(?:\\[ #]|[^ \n])+/g) ?? [];
  return [...new Set(words.map((word) => resolve(word.replace(/\\([ #])/g, '$1').replace(/\$\$/g, '$'))))];
}

function searchFolders(args: readonly string[]): string[] {
  const named = args.flatMap((arg, i) => {
    const [, folder] = /^(?:-I|-iquote|-isystem|-idirafter)(.*)$/s.exec(arg) ?? [];
    return folder === undefined ? [] : [folder || (args[i + 1] ?? '')];
  });
  const inherited = [process.env.CPATH, process.env.C_INCLUDE_PATH].flatMap((list) => list?.split(':') ?? []);
  return [...named, ...inherited, '/usr/local/include'].map((folder) => resolve(folder));
}

/** Gives `undefined` if a file cannot be read or changed after `since`, since then clang may have seen something else. */
export function recordInputs(paths: readonly string[], args: readonly string[], since: number): Inputs | undefined {
  try {
    const folders = searchFolders(args);
    const candidates = new Set<string>();
    const files = paths.map((path): [string, string] => {
      const content = readFileSync(path);
      if (statSync(path).ctimeMs > since) throw new Error('changed meanwhile');
      const mentions = /(?:#\s*include(?:_next)?|__has_include\s*\()\s*([<"])([^>"\n]+)/g;
      for (const [, opening, name] of content.toString().matchAll(mentions)) {
        const own = opening === '"' && !isSystemHeader(path) ? [dirname(path)] : [];
        for (const folder of [...own, ...folders]) candidates.add(join(folder, name!));
      }
      return [path, hashOf(content)];
    });
    return { files, absent: [...candidates].filter((path) => !existsSync(path)) };
  } catch {
    return undefined;
  }
}

export function areUnchanged({ files, absent }: Inputs): boolean {
  try {
    return (
      files.every(([path, hash]) => hashOf(readFileSync(path)) === hash) && !absent.some((path) => existsSync(path))
    );
  } catch {
    return false;
  }
}
