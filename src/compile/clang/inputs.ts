/** All that a compilation read, kept so that the next one can be spared without starting clang. */
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, resolve } from 'node:path';
import { hashOf } from '../../support/cache.js';

export interface Inputs {
  /** Each file's path and the hash of its content. */
  files: [path: string, hash: string][];
  /** Places where a new header would be found before the one that was used. */
  absent: string[];
}

export const isSystemHeader = (path: string): boolean => /^\/usr\/(local\/)?(include|lib(32|64|exec)?)\//.test(path);

/** After a link, `..` leads elsewhere than the path's text suggests. */
function absolute(cwd: string, path: string): string {
  const whole = isAbsolute(path) ? path : `${cwd}/${path}`;
  return whole.includes('../') && existsSync(whole) ? realpathSync.native(whole) : resolve(whole);
}

/** The prerequisites of the rule that `clang -MD` wrote in the folder `cwd`. */
export function parseDependencies(rule: string, cwd: string): string[] {
  const words =
    rule
      .replace(/^[^:]*:/, '')
      .replace(/ \\\r?\n/g, ' ')
      .match(/(?:\\[ #]|[^ \n])+/g) ?? [];
  return [...new Set(words.map((word) => absolute(cwd, word.replace(/\\([ #])/g, '$1').replace(/\$\$/g, '$'))))];
}

function searchFolders(args: readonly string[], cwd: string): string[] {
  const named = args.flatMap((arg, i) => {
    const [, folder] = /^(?:-I|-iquote|-isystem|-idirafter)(.*)$/s.exec(arg) ?? [];
    return folder === undefined ? [] : [folder || (args[i + 1] ?? '')];
  });
  const inherited = [process.env.CPATH, process.env.C_INCLUDE_PATH].flatMap((list) => list?.split(':') ?? []);
  return [...named, ...inherited, '/usr/local/include', '/usr/include'].map((folder) =>
    absolute(cwd, `${folder || '.'}/`),
  );
}

const MENTION = /(?:#\s*include(?:_next)?|__has_include(?:_next)?\s*\()\s*([<"])([^>"\n]+)/g;

/** Every place where clang may have looked for a header. `texts` holds each file that it read, the source first. */
function placesSearched(texts: ReadonlyMap<string, string>, folders: readonly string[], cwd: string): Set<string> {
  const places = new Set<string>();
  const search = (name: string, first: readonly string[]): void => {
    for (const folder of [...first, ...folders]) places.add(isAbsolute(name) ? name : `${folder}/${name}`);
  };
  for (const [path, text] of texts) {
    for (const [, opening, name] of text.matchAll(MENTION)) search(name!, opening === '"' ? [dirname(path)] : []);
  }
  // A header that a macro or a flag named may have been asked for by any end of its path, and from any file.
  const paths = [...texts.keys()];
  const own = [...new Set([cwd, ...paths.filter((path) => !isSystemHeader(path)).map(dirname)])];
  for (const header of paths.slice(1).filter((path) => !places.has(path))) {
    const steps = header.split('/');
    for (let from = 1; from < steps.length; from++) search(steps.slice(from).join('/'), own);
  }
  return places;
}

/** Gives `undefined` if a file cannot be read or changed after `since`, since then clang may have seen something else. */
export function recordInputs(
  paths: readonly string[],
  args: readonly string[],
  cwd: string,
  since: number,
): Inputs | undefined {
  try {
    const contents = paths.map((path) => [path, readFileSync(path)] as const);
    const texts = new Map(contents.map(([path, content]) => [path, content.toString()]));
    const places = [...placesSearched(texts, searchFolders(args, cwd), cwd)];
    const present = new Set([...paths, ...places.filter((path) => existsSync(path))]);
    if ([...present].some((path) => statSync(path).ctimeMs > since)) return undefined;
    return {
      files: contents.map(([path, content]) => [path, hashOf(content)]),
      absent: places.filter((path) => !present.has(path)),
    };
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
