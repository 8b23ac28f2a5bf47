/** One C file with its options, and the cached products of running clang on it. */
import { randomUUID } from 'node:crypto';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { EbpftestError, withErrorContext } from '../support/errors.js';
import { lazy } from '../support/memo.js';
import { cached, hashOf, readCache, writeCache } from '../support/cache.js';
import { Clang, CompileError } from './clang/driver.js';
import type { CompileOptions } from './clang/driver.js';
import { areUnchanged, isSystemHeader, parseDependencies, recordInputs } from './clang/inputs.js';
import type { Inputs } from './clang/inputs.js';
import { withoutUnusedMetadata } from './ir/debug-info.js';
import { IrModule } from './ir/module.js';
import { keepInnerMapTypes } from './passes/inner-maps.js';
import { renameFunctions } from './passes/rename.js';

/** IR as the front end left it: nothing inlined or dropped, with every function and name. */
// prettier-ignore
const UNOPTIMISED = [
  '-S', '-emit-llvm', '-Xclang', '-disable-llvm-passes', '-femit-all-decls', '-fno-discard-value-names', '-w',
];

/** With a vmlinux.h this makes the IR five times as large, so builds go without it. */
const ALL_TYPES = '-fno-eliminate-unused-debug-types';

const textOf = ({ bytes: { buffer, byteOffset, length } }: Compiled): string =>
  Buffer.from(buffer, byteOffset, length).toString('latin1');

export interface Compiled {
  bytes: Uint8Array;
  /** The C file and every header that it includes. */
  dependencies: readonly string[];
  /** A hash that changes with the compiler, its arguments and all that it read. */
  identity: string;
}

/** A C file with its options, and the things that clang makes of it. Each is made once, and cached by content. */
export class CSource {
  readonly path: string;
  readonly #options: CompileOptions;
  readonly #clang: () => Clang;
  readonly #vmlinuxFolder: (() => string) | undefined;
  /** Gives the IR in place of clang. */
  #edit: (() => Compiled) | undefined;

  /** `vmlinuxFolder` makes a vmlinux.h, and is called only if the file includes one that the project lacks. */
  constructor(path: string, options: CompileOptions, vmlinuxFolder?: () => string) {
    this.path = path;
    this.#options = options;
    this.#clang = lazy(() => new Clang(path, options));
    this.#vmlinuxFolder = vmlinuxFolder;
  }

  /** Whether a header is the system's, or lies in a folder that the flags name with `-isystem`. */
  readonly isSystemHeader = (path: string): boolean =>
    path !== this.path &&
    (isSystemHeader(path) || this.#clang().systemFolders.some((folder) => path.startsWith(`${folder}/`)));

  /** The object that the user's own build would make. */
  readonly object = lazy((): Compiled => {
    if (!this.#edit) return this.compile(['-c']);
    return { ...this.frontEnd(), bytes: this.assemble(keepInnerMapTypes(this.ir()).lines.join('\n')) };
  });

  /** The unoptimised IR as text. */
  readonly frontEnd = lazy(() => this.#edit?.() ?? this.compile(UNOPTIMISED));

  readonly #withAllTypes = lazy(() => new IrModule(textOf(this.compile([...UNOPTIMISED, ALL_TYPES]))));

  readonly ir = lazy(() => new IrModule(textOf(this.frontEnd()), this.#withAllTypes));

  /** The same file, as if these static functions had been given these names. */
  renaming(renames: Readonly<Record<string, string>>): CSource {
    if (Object.keys(renames).length === 0) return this;
    const renamed = new CSource(this.path, this.#options, this.#vmlinuxFolder);
    renamed.#edit = () => ({
      bytes: Buffer.from(renameFunctions(this.ir(), renames), 'latin1'),
      dependencies: this.frontEnd().dependencies,
      identity: hashOf(this.frontEnd().identity, JSON.stringify(renames)),
    });
    return renamed;
  }

  /** The file and its headers. */
  dependencies(): readonly string[] {
    try {
      return this.frontEnd().dependencies;
    } catch (error) {
      // The IR has unused functions too, so the user's own build may succeed.
      if (error instanceof CompileError) return this.object().dependencies;
      throw error;
    }
  }

  /** Optimises edited IR and makes an object of it. */
  assemble(ir: string): Uint8Array {
    const clang = this.#clang();
    const args = [...clang.backEnd, '-c', '-x', 'ir', '-'];
    const key = hashOf(clang.identity, ...args, Buffer.from(ir, 'latin1'));
    return cached(key, () => clang.run(args, Buffer.from(withoutUnusedMetadata(ir), 'latin1')));
  }

  /** The file and its headers, as far as they can be found, also where the C does not compile. */
  headersDespiteErrors(): string[] {
    const clang = this.#clang();
    const rule = clang.salvage([...clang.frontEnd, '-M', '-MG', '-MT', 'object', '-x', 'c', this.path]);
    return parseDependencies(rule, clang.folder).filter((path) => existsSync(path));
  }

  /** Runs clang on the file with these further arguments, unless nothing that it read has changed since last time. */
  compile(mode: readonly string[]): Compiled {
    if (!existsSync(this.path)) throw new EbpftestError('ERR_FILE', `Cannot open ${this.path}: there is no such file.`);
    const clang = this.#clang();
    const needsVmlinux = this.#keyOf(clang, ['needs vmlinux.h', ...clang.frontEnd, this.path]);
    if (!this.#vmlinuxFolder || !readCache(needsVmlinux)) {
      try {
        return this.#compile(clang, mode);
      } catch (error) {
        if (!this.#vmlinuxFolder || !(error instanceof CompileError) || error.missingHeader !== 'vmlinux.h')
          throw error;
        writeCache(needsVmlinux, Uint8Array.of(1));
      }
    }
    // It is searched last, so the project's own wins as soon as there is one.
    const folder = withErrorContext(`Cannot compile ${this.path}`, this.#vmlinuxFolder);
    const compiled = this.#compile(clang, [...mode, '-idirafter', folder]);
    return { ...compiled, dependencies: compiled.dependencies.filter((path) => dirname(path) !== folder) };
  }

  #keyOf(clang: Clang, args: readonly string[]): string {
    return hashOf(clang.identity, clang.folder, process.env.CPATH ?? '', process.env.C_INCLUDE_PATH ?? '', ...args);
  }

  #compile(clang: Clang, mode: readonly string[]): Compiled {
    const args = [...clang.frontEnd, ...mode, '-x', 'c', this.path];
    const key = this.#keyOf(clang, args);
    const productKey = (inputs: Inputs): string => hashOf(key, JSON.stringify(inputs.files));

    const manifest = readCache(key);
    const known = manifest && (JSON.parse(Buffer.from(manifest).toString()) as Inputs);
    const bytes = known && areUnchanged(known) ? readCache(productKey(known)) : undefined;
    if (known && bytes) return { bytes, dependencies: known.files.map(([path]) => path), identity: productKey(known) };

    const started = Date.now() + 1;
    const compiled = this.#run(clang, args);
    const inputs =
      compiled.dependencies.includes(this.path) && recordInputs(compiled.dependencies, args, clang.folder, started);
    if (inputs) {
      writeCache(productKey(inputs), compiled.bytes);
      writeCache(key, Buffer.from(JSON.stringify(inputs)));
    }
    // Without its inputs, nothing shows that a later run read the same: the IR lacks the types that no code uses.
    return { ...compiled, identity: inputs ? productKey(inputs) : randomUUID() };
  }

  #run(clang: Clang, args: readonly string[]): Omit<Compiled, 'identity'> {
    let folder: string | undefined;
    try {
      folder = mkdtempSync(join(tmpdir(), 'ebpftest-'));
      const rule = join(folder, 'rule');
      const bytes = clang.run([...args, '-MD', '-MF', rule, '-MT', 'object']);
      return {
        bytes,
        dependencies: existsSync(rule) ? parseDependencies(readFileSync(rule, 'utf8'), clang.folder) : [],
      };
    } catch (error) {
      if (folder && !/No space left|quota exceeded/.test((error as Error).message)) throw error;
      // With nowhere to list the headers, compile without caching.
      return { bytes: clang.run(args), dependencies: [] };
    } finally {
      if (folder) rmSync(folder, { recursive: true, force: true });
    }
  }
}
