/** Finds programs on the PATH. */
import { accessSync, constants, readdirSync, statSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The folders of the PATH. An empty entry, which a shell takes for the current folder, is left out. */
export const pathFolders = (): string[] => (process.env.PATH ?? '').split(delimiter).filter(Boolean);

/**
 * The absolute path of the first executable file of this name in `folders`. As in a shell, a name with a slash is a
 * path already.
 *
 * @example
 * findProgram('depmod', [...pathFolders(), '/usr/sbin']);
 */
export function findProgram(name: string, folders: readonly string[] = pathFolders()): string | undefined {
  return (name.includes('/') ? [resolve(name)] : folders.map((folder) => resolve(folder, name))).find(isExecutable);
}

/** The program `name`, or else the `name-NN` with the highest number, as Debian installs LLVM's tools. */
export function findVersionedProgram(name: string, folders: readonly string[] = pathFolders()): string | undefined {
  const plain = findProgram(name, folders);
  if (plain) return plain;
  const namesIn = (folder: string): string[] => {
    try {
      return readdirSync(folder);
    } catch {
      return [];
    }
  };
  return folders
    .flatMap(namesIn)
    .filter((other) => other.startsWith(`${name}-`) && /^\d+$/.test(other.slice(name.length + 1)))
    .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }))
    .map((other) => findProgram(other, folders))
    .find((path) => path !== undefined);
}
