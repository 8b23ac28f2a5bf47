/** A C file's entry in a compile_commands.json, as CMake, Meson and bear write it. */
import { readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { EbpftestError } from '../../support/errors.js';
import { projectFlags, splitCommand, targetsBpf } from './flags.js';

export interface CompileCommand {
  readonly directory: string;
  readonly words: readonly string[];
}

interface Entry {
  directory?: unknown;
  file?: unknown;
  command?: unknown;
  arguments?: unknown;
}

function realPathOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}

function readEntries(path: string): readonly (Entry | null)[] {
  let entries: unknown;
  try {
    entries = JSON.parse(readFileSync(path, 'utf8'));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const reason = code === 'ENOENT' ? 'there is no such file. `bear -- make -B` writes one' : message;
    throw new EbpftestError('ERR_FILE', `Cannot read ${path}: ${reason}.`, { cause: error });
  }
  if (Array.isArray(entries)) return entries as (Entry | null)[];
  throw new EbpftestError('ERR_FILE', `Cannot read ${path}: it is not a list of commands.`);
}

function wordsIn(path: string, { command, arguments: words }: Entry): readonly string[] {
  if (Array.isArray(words) && words.every((word) => typeof word === 'string')) return words;
  if (typeof command === 'string') return splitCommand(command);
  throw new EbpftestError('ERR_FILE', `Cannot read ${path}: an entry has neither arguments nor a command.`);
}

/** The one way in which the database at `path` compiles `source`. */
export function commandFor(path: string, source: string): CompileCommand {
  const wanted = realPathOf(source);
  const all = readEntries(path).flatMap((entry): CompileCommand[] => {
    if (typeof entry?.file !== 'string' || typeof entry.directory !== 'string') return [];
    const directory = resolve(dirname(path), entry.directory);
    if (basename(entry.file) !== basename(source) || realPathOf(resolve(directory, entry.file)) !== wanted) return [];
    const words = wordsIn(path, entry);
    // bear also records the process that clang's driver starts.
    return words.includes('-cc1') ? [] : [{ directory, words }];
  });
  // A file may be compiled for this machine too, as for its unit tests.
  const commands = all.some(({ words }) => targetsBpf(words)) ? all.filter(({ words }) => targetsBpf(words)) : all;
  const ways = new Set(commands.map(({ words }) => projectFlags(words, source).flags.join(' ')));
  if (ways.size === 1) return commands[0]!;
  const reason =
    ways.size === 0
      ? `${path} has no entry for it. Write that file again, as with \`bear -- make -B\`, or give the flags in the option flags.`
      : `${path} compiles it in ${ways.size} ways. Give the one that you mean in the option flags, in place of compileCommands.\n\n` +
        [...ways]
          .slice(0, 3)
          .map((way) => `  ${way}`)
          .join('\n');
  throw new EbpftestError('ERR_ARGUMENT', `Cannot compile ${source}: ${reason}`);
}
