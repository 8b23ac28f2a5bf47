/** Flags as a Makefile or a compile_commands.json has them, less those that say what to read and write. */
import { basename } from 'node:path';
import { EbpftestError } from '../../support/errors.js';

const WORD = /(?:[^\s'"\\|]|\\[^]|'[^']*'|"(?:[^"\\]|\\[^])*")+|\||['"\\]/g;
const QUOTING = /\\([^])|'([^']*)'|"((?:[^"\\]|\\[^])*)"/g;

/** Splits a command as a shell would, and expands nothing. A pipe is a word of its own. */
export function splitCommand(command: string): string[] {
  return (command.replace(/\\\r?\n/g, '').match(WORD) ?? []).map((word) => {
    if (/^['"\\]$/.test(word))
      throw new EbpftestError('ERR_ARGUMENT', `These flags have a ${word} that nothing closes: ${command}`);
    return word.replace(
      QUOTING,
      (_, escaped?: string, single?: string, double = '') =>
        escaped ?? single ?? (double as string).replace(/\\([$`"\\])/g, '$1'),
    );
  });
}

/** The words of the option `flags`. */
export function wordsOf(flags: string | readonly string[]): readonly string[] {
  if (typeof flags !== 'string') return flags;
  const words = splitCommand(flags);
  const variable = words.find((word) => /\$[({]/.test(word) && !word.startsWith('-D'));
  if (!variable) return words;
  throw new EbpftestError(
    'ERR_ARGUMENT',
    `The option flags has ${variable}, with a variable that only make can expand. Copy the command that \`make -Bn\` prints.`,
  );
}

/** The next word belongs to these, whatever it looks like. */
const TAKES_WORD =
  /^(-[IDUxo]|-M[FTQJ]|-i(nclude|macros|system|quote|dirafter|sysroot)|-X\w+|-mllvm|-target|--(sysroot|param)|>)$/;

/** What to write, and where. A list of headers would take the place of the one that the cache needs. */
const OUTPUT =
  /^(-[cS]|-emit-llvm|-x.*|-o.*|>.*|-(M?MD|MP|M[FTQJ].*|Wp,-M?MD,[^,]*|-write(-user)?-dependencies)|-f(no-)?(color-diagnostics|diagnostics-color.*)|--?save-temps.*)$/s;

/** Each flag with the word that belongs to it. */
function grouped(words: readonly string[], takesWord: RegExp): string[][] {
  const groups: string[][] = [];
  for (let at = 0; at < words.length;) groups.push(words.slice(at, (at += takesWord.test(words[at]!) ? 2 : 1)));
  return groups;
}

/** What clang's own back end needs to do as llc would. */
function fromLlc(words: readonly string[]): string[] {
  return grouped(words, /^(--?(o|march|mtriple|mcpu|mattr|filetype)|>)$/).flatMap((group) => {
    const [, name, value = ''] = /^--?([\w-]+)(?:=(.*))?$/s.exec(group.join('=')) ?? [];
    if (name === undefined || /^(o|filetype|O\d?|-)$/.test(name)) return [];
    if (name === 'march' || name === 'mtriple') return value.startsWith('bpfeb') ? ['-target', 'bpfeb'] : [];
    if (name === 'mcpu') return [`-mcpu=${value}`];
    if (name === 'mattr') return value.split(',').flatMap((one) => ['-Xclang', '-target-feature', '-Xclang', one]);
    return ['-mllvm', group[0]!];
  });
}

export interface ProjectFlags {
  readonly flags: readonly string[];
  /** Those that the command changes to with `cd` before it compiles, in order. */
  readonly folders: readonly string[];
  /** The command's own compiler, if the words are a whole command. */
  readonly compiler: string | undefined;
  /** The project reads its C as for this machine, and only llc is told of BPF. */
  readonly readsAsNative: boolean;
}

const targetIn = ([flag, word]: readonly string[]): string | undefined =>
  flag === '-target' ? word : /^--?target=(.*)/.exec(flag!)?.[1];

export const targetsBpf = (words: readonly string[]): boolean =>
  grouped(words, TAKES_WORD).some((group) => targetIn(group)?.startsWith('bpf'));

/** `words` may be a whole command that compiles `source`, also one that hands clang's output to llc by `|` or `&&`. */
export function projectFlags(words: readonly string[], source: string): ProjectFlags {
  const stages: string[][] = [[]];
  for (const word of words) {
    if (word === '|' || word === '&&') stages.push([]);
    else stages.at(-1)!.push(word);
  }
  const isSource = (word: string): boolean => word === '$<' || (word[0] !== '-' && basename(word) === basename(source));
  const compiles = (stage: readonly string[]): boolean => stage.some(isSource) && stage.some((word) => word[0] === '-');
  const start = stages.some(compiles) ? stages.findIndex(compiles) : stages.findIndex(([program]) => program !== 'cd');
  const [first = [], ...later] = start < 0 ? [] : stages.slice(start);
  // A launcher, such as ccache, may come before the compiler.
  const programs = first.slice(
    0,
    Math.max(
      0,
      first.findIndex((word) => /^[-@]/.test(word)),
    ),
  );
  const groups = grouped(first.slice(programs.length), TAKES_WORD).filter(
    (group) => !OUTPUT.test(group[0]!) && !isSource(group[0]!) && (targetIn(group) ?? 'bpf').startsWith('bpf'),
  );
  const llc = later.find(([program = '']) => /^llc/.test(basename(program)));
  return {
    flags: [...groups.flat(), ...fromLlc(llc?.slice(1) ?? [])],
    folders: stages.slice(0, start).flatMap(([program, folder]) => (program === 'cd' && folder) || []),
    compiler: programs.findLast((word) => /^clang(-\d+)?$/.test(basename(word))),
    readsAsNative: first.includes('-emit-llvm') && !targetsBpf(first),
  };
}
