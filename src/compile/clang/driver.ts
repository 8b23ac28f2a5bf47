/** Finds clang, turns a spec's options into its arguments, and runs it. */
import { spawnSync } from 'node:child_process';
import { closeSync, openSync, existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { devNull } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { EbpftestError } from '../../support/errors.js';
import { ownTime } from '../../support/own-time.js';
import { findProgram, findVersionedProgram } from '../../support/programs.js';
import { commandFor } from './compile-commands.js';
import { projectFlags, wordsOf } from './flags.js';

export interface CompileOptions {
  /** Folders to search for headers. */
  include?: readonly (string | URL)[];
  /** Macros. `true` defines one as 1, and `false` or `undefined` leaves it undefined. */
  define?: Readonly<Record<string, string | number | bigint | boolean | undefined>>;
  /**
   * More arguments for clang, such as `-mcpu=v3`. A string is split as a shell would. It may be the whole command that
   * make prints, also one that pipes clang into llc.
   */
  flags?: string | readonly string[];
  /** The folder that relative paths in `flags` start from. The default is the current one. */
  cwd?: string | URL;
  /** The path of a `compile_commands.json`, from which each file takes its flags and folder. `flags` come after those. */
  compileCommands?: string | URL;
  /** The compiler's name or path. The default is `$EBPFTEST_CLANG`, or else the command's, or else `clang`, or else the newest `clang-NN`. */
  clang?: string;
}

/** By Node's name for the architecture: libbpf's name for it, the folder of its system headers, and clang's macro. */
const ARCHITECTURES: Record<string, [target: string, headers: string, macro: string]> = {
  x64: ['x86', 'x86_64-linux-gnu', '__x86_64__'],
  arm64: ['arm64', 'aarch64-linux-gnu', '__aarch64__'],
  riscv64: ['riscv', 'riscv64-linux-gnu', '__riscv'],
  ppc64: ['powerpc', 'powerpc64le-linux-gnu', '__powerpc64__'],
};

const OWN_HEADERS = fileURLToPath(new URL('../../../bpf/include', import.meta.url));

/** A real project may draw pages of warnings before its first error. Each goes with its notes and its chain of headers. */
function withoutWarnings(diagnostics: string): string {
  const messages = diagnostics.match(/^(?:In file included from .*\n)*.*(?:\n|$)/gm) ?? [];
  let inWarning = false;
  return messages
    .filter((message) => {
      const kind = /^(?:\S.*?: )?(warning|error|fatal error): /m.exec(message)?.[1];
      if (kind) inWarning = kind === 'warning';
      return !inWarning;
    })
    .join('');
}

/** clang refused the C. `file` and `line` are those of its first error. */
export class CompileError extends EbpftestError {
  protected static override errorName = 'CompileError';
  readonly diagnostics: string;
  /** @internal The header that clang could not find, if that is the fault. */
  readonly missingHeader: string | undefined;
  readonly file: string | undefined;
  readonly line: number | undefined;
  readonly column: number | undefined;

  /** `folder` is where clang ran. */
  constructor(path: string, diagnostics: string, folder = '.') {
    const missing = /'((bpf|linux|asm)\/[^']*)' file not found/.exec(diagnostics);
    const hint = missing
      ? `\n\n${missing[1]} comes with the package ${missing[2] === 'bpf' ? 'libbpf-dev' : 'linux-libc-dev'}.`
      : '';
    super('ERR_COMPILE', `Cannot compile ${path}:\n\n${(withoutWarnings(diagnostics) || diagnostics).trim()}${hint}`);
    const [, named, line, column] = /^(.+?):(\d+):(\d+): (?:fatal )?error:/m.exec(diagnostics) ?? [];
    const file =
      named && existsSync(resolve(folder, named)) && resolve(folder) !== resolve() ? resolve(folder, named) : named;
    this.diagnostics = diagnostics;
    this.missingHeader = /fatal error: '(.*)' file not found/.exec(diagnostics)?.[1];
    this.file = file;
    this.line = line ? Number(line) : undefined;
    this.column = column ? Number(column) : undefined;
    if (file && existsSync(file)) {
      // As the first frame, it is the line that vitest and editors show.
      const head = `${this.name}: ${this.message}`;
      this.stack = `${head}\n    at ${resolve(file)}:${line}:${column}${this.stack!.slice(head.length)}`;
    }
  }
}

/** Node keeps the descriptors of a process that it fails to start for want of more. */
function checkDescriptors(source: string): void {
  const opened: number[] = [];
  try {
    while (opened.length < 16) opened.push(openSync(devNull, 'r'));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EMFILE') return;
    throw new EbpftestError(
      'ERR_COMPILE',
      `Cannot compile ${source}: too many open files. Close collections that are done with, or raise \`ulimit -n\`.`,
    );
  } finally {
    opened.forEach((fd) => closeSync(fd));
  }
}

/** The path of the compiler to use, if there is one. */
export function findClang(wanted = process.env.EBPFTEST_CLANG || undefined): string | undefined {
  return wanted ? findProgram(wanted) : findVersionedProgram('clang');
}

export const pathOf = (path: string | URL): string =>
  typeof path === 'string' && !path.startsWith('file:') ? resolve(path) : fileURLToPath(path);

/** One compiler, with the arguments that a spec's options come to. */
export class Clang {
  readonly #source: string;
  readonly #path: string;
  /** Arguments for reading C. */
  readonly frontEnd: readonly string[];
  /** Arguments for making an object, from C or from IR. */
  readonly backEnd: readonly string[];
  /** Changes when the compiler or a file of flags does, and takes no process to find out. */
  readonly identity: string;

  /** Where it runs. */
  readonly folder: string;
  /** The folders that the flags name with `-isystem`. */
  readonly systemFolders: readonly string[];

  constructor(source: string, options: CompileOptions) {
    const { include = [], define = {}, flags: given = [], cwd = '.', compileCommands, clang } = options;
    const command = compileCommands === undefined ? undefined : commandFor(pathOf(compileCommands), source);
    const sets = [command?.words ?? [], wordsOf(given)].map((words) => projectFlags(words, source));
    const flags = sets.flatMap((set) => set.flags);
    this.folder = resolve(command?.directory ?? pathOf(cwd), ...sets.flatMap((set) => set.folders));
    if (!existsSync(this.folder))
      throw new EbpftestError('ERR_FILE', `Cannot compile ${source} in ${this.folder}: there is no such folder.`);
    const named = sets.findLast((set) => set.compiler)?.compiler;
    const own = named?.includes('/') ? resolve(this.folder, named) : named;
    // The command may have been recorded on another machine.
    const path = (!clang && !process.env.EBPFTEST_CLANG && own && findProgram(own)) || findClang(clang);
    if (!path) {
      const name = clang ?? (process.env.EBPFTEST_CLANG || 'clang');
      throw new EbpftestError(
        'ERR_COMPILE',
        `Cannot compile ${source}: ${name} was not found. Install clang 14 or later (sudo apt install clang, ` +
          'or sudo dnf install clang), name yours in the option `clang`, or open an object file.',
      );
    }
    this.#source = source;
    this.#path = path;
    const { size, mtimeMs } = statSync(path);
    const listed = flags.flatMap((flag) => (flag.startsWith('@') ? resolve(this.folder, flag.slice(1)) : []));
    const lists = listed.filter((list) => existsSync(list)).map((list) => readFileSync(list, 'latin1'));
    this.systemFolders = flags.flatMap((flag, i) =>
      flag.startsWith('-isystem') ? resolve(this.folder, flag.slice('-isystem'.length) || (flags[i + 1] ?? '')) : [],
    );
    this.identity = JSON.stringify([path, realpathSync(path), size, mtimeMs, lists]);

    const [target, headers, macro] = ARCHITECTURES[process.arch] ?? [];
    const macros = Object.entries(define).flatMap(([name, value]) =>
      value === false || value === undefined ? [] : [`-D${name}=${value === true ? 1 : value}`],
    );
    const choosesTarget = [...macros, ...flags].some((flag) => flag.includes('__TARGET_ARCH_'));
    const system = [headers && join('/usr/include', headers), OWN_HEADERS].filter(
      (folder) => folder && existsSync(folder),
    );
    const common = ['-target', 'bpf', '-O2', '-g', '-fno-color-diagnostics'];
    this.frontEnd = [
      ...common,
      // Defined as empty, so that a file which defines it too draws no warning.
      ...(target && !choosesTarget ? [`-D__TARGET_ARCH_${target}=`] : []),
      ...(macro && sets.some((set) => set.readsAsNative) ? [`-D${macro}=1`] : []),
      ...macros,
      ...include.map((folder) => `-I${pathOf(folder)}`),
      ...flags,
      ...system.flatMap((folder) => ['-idirafter', folder!]),
    ];
    this.backEnd = [...common, ...flags, '-Wno-unused-command-line-argument', '-Wno-override-module'];
  }

  /** What clang wrote to its standard output, whether or not it succeeded. */
  salvage(args: readonly string[]): string {
    return spawnSync(this.#path, args, { cwd: this.folder, encoding: 'utf8', maxBuffer: 2 ** 30 }).stdout ?? '';
  }

  /** Gives what clang wrote to its standard output. */
  run(args: readonly string[], input?: Uint8Array): Uint8Array {
    checkDescriptors(this.#source);
    const { error, status, signal, stdout, stderr } = ownTime(`compiling ${basename(this.#source)}`, () =>
      spawnSync(this.#path, [...args, '-o', '-'], { cwd: this.folder, input, maxBuffer: 2 ** 30 }),
    );
    if (status === 0) return stdout;
    if (status !== null)
      throw new CompileError(this.#source, stderr.toString() || `${this.#path} exited with ${status}.`, this.folder);
    throw new EbpftestError(
      'ERR_COMPILE',
      `Cannot compile ${this.#source}: ${error?.message ?? `${this.#path} was ended by ${signal}`}.`,
    );
  }
}
