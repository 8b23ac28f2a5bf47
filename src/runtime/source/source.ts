/** Where a spec's objects come from: files, bytes or C, built for what a load selects, and linked. */
import { CFiles } from '../../compile/c-files.js';
import type { CompiledFiles } from '../../compile/c-files.js';
import type { CSource } from '../../compile/c-source.js';
import { CompileError } from '../../compile/clang/driver.js';
import type { CompileOptions } from '../../compile/clang/driver.js';
import { functionsUsedBy, ownFunctions } from '../../compile/ir/listing.js';
import type { BuildRequest, IrPass } from '../../compile/pass.js';
import { withMarkedUses } from '../../compile/passes/expose.js';
import type { Btf } from '../../object/btf.js';
import { withHiddenAsStatic } from '../../object/hidden.js';
import { withConstants } from '../../object/kconfig.js';
import type { BpfObject } from '../../object/model.js';
import { writeObject } from '../../object/write.js';
import { CallSites } from '../../rewrite/analysis/call-sites.js';
import { cachedResult } from '../../support/cache-results.js';
import { hashOf } from '../../support/cache.js';
import { BoundedMap, getOrCreate, lazy } from '../../support/memo.js';
import { checkSameMaps } from './build.js';
import type { Build } from './build.js';
import { Part, linked } from './parts.js';
import type { SourceFile } from './parts.js';

export type { Build } from './build.js';

const UNEDITED: Omit<CompiledFiles, 'objects'> = { omitted: new Set(), packs: new Map(), notes: new Map() };
const DIRECT_CALL = 'ebpftest_direct_call';

const markingPass = (program: string): IrPass => ({
  key: `mark ${program}`,
  keeps: [program],
  run: (ir) => ({ ir: ir.functions.has(program) ? withMarkedUses(ir, program, DIRECT_CALL) : ir }),
});

/** What a source has in common with those that `withConstants()` makes of it. */
interface Shared {
  readonly parts: readonly Part[];
  readonly files: CFiles;
}

function share(parts: readonly Part[]): Shared {
  const externsOfObjects = lazy(() =>
    parts
      .flatMap((part) => (part.c ? [] : part.plain().object.symbols.filter(({ section }) => !section)))
      .map(({ name }) => name),
  );
  const units = parts.flatMap(({ c }) => c ?? []);
  return { parts, files: new CFiles(units, externsOfObjects) };
}

export class Source {
  /** The names of its files, for messages. */
  readonly name: string;
  /** That of the first file. */
  readonly path: string | undefined;
  /** The C files. */
  readonly units: readonly CSource[];
  /** The first of them. */
  readonly c: CSource | undefined;
  readonly #shared: Shared;
  readonly #constants: readonly string[];
  readonly #prunings = new BoundedMap<string, boolean>(256);
  readonly #builds = new BoundedMap<string, Build>(64);
  readonly #variants = new BoundedMap<string, Source>(16);

  /** Several files are linked. */
  constructor(
    source: SourceFile | readonly SourceFile[],
    options: CompileOptions,
    shared: Shared = share([source].flat().map((file) => new Part(file, options))),
    constants: readonly string[] = [],
  ) {
    const names = shared.parts.map(({ name }) => name);
    this.#shared = shared;
    this.#constants = constants;
    this.name = (names.length > 3 ? [names[0], `${names.length - 1} files`] : names).join(' + ');
    this.path = shared.parts[0]!.path;
    this.units = shared.files.units;
    this.c = this.units[0];
  }

  /** The source in whose builds those of these names that are `__kconfig` externs are constants that a load can set. */
  withConstants(constants: readonly string[]): Source {
    if (constants.length === 0) return this;
    return getOrCreate(this.#variants, constants.join(), () => new Source([], {}, this.#shared, constants));
  }

  /** The source in which static functions have other names. `renames` has those of each C file. */
  renaming(renames: readonly Readonly<Record<string, string>>[]): Source {
    return getOrCreate(this.#variants, JSON.stringify(renames), () => {
      const parts = this.#shared.parts.map((part) => {
        const c = part.c?.renaming(renames[this.units.indexOf(part.c)]!);
        return c === part.c ? part : new Part(part.path!, {}, c);
      });
      return new Source([], {}, share(parts), this.#constants);
    });
  }

  /** Those of its files that are compiled already. */
  readonly objects = (): BpfObject[] => this.#shared.parts.flatMap((part) => (part.c ? [] : part.plain().object));

  /** The bytes of those files, which may have DWARF. */
  readonly objectFiles = (): Uint8Array[] => this.#shared.parts.flatMap((part) => (part.c ? [] : [part.plain().bytes]));

  /** Where each file has its types. `label` is what a test puts before a name of that file's. */
  files(): { label: string; c: CSource | undefined; btf: Btf | undefined }[] {
    const { parts } = this.#shared;
    return parts.map((part) => {
      const place = parts.filter(({ name }) => name === part.name).indexOf(part);
      const label = `${part.name}${place > 0 ? `#${place + 1}` : ''}`;
      return { label, c: part.c, btf: part.c ? undefined : part.plain().object.btf };
    });
  }

  /** For cache keys: it changes with its files, their headers and their options. */
  readonly identity = (): unknown => [
    this.#shared.files.identity(),
    this.#shared.parts.map((part) => [part.name, part.c ? '' : hashOf(part.plain().bytes)]),
  ];

  /** Throws if the C does not compile, as far as that shows without building a large file whole. */
  checkCompiles(): void {
    let identity: unknown;
    try {
      identity = this.identity();
    } catch (error) {
      // The user's own build has the last word.
      if (error instanceof CompileError) return void this.outline();
      throw error;
    }
    cachedResult(
      () => ['compiles', identity],
      () => void this.outline(),
    );
  }

  /** The user's own object, whole. Of a large C file, that takes minutes. */
  readonly plain = lazy(() => this.#build(undefined, {}));

  /** Has every program, map and variable, and perhaps no code. */
  readonly outline = (): Build => this.build({ programs: [] });

  /** Throws a `CompileError` if clang refuses what the passes made. An object is as it is, whatever the request. */
  build({ programs, passes = [] }: BuildRequest): Build {
    if (!this.c) return this.plain();
    const { files } = this.#shared;
    const sorted = programs && [...new Set(programs)].sort();
    const prunes = sorted && getOrCreate(this.#prunings, JSON.stringify(sorted), () => files.prunesTo(sorted));
    if (!prunes && passes.length === 0) return this.plain();
    const request = { programs: prunes ? sorted : undefined, passes };
    return getOrCreate(this.#builds, JSON.stringify([request.programs, passes.map(({ key }) => key)]), () => {
      const build = this.#build(files.compile(request), request);
      if (passes.length > 0) checkSameMaps(build, build.original());
      return build;
    });
  }

  #build(compiled: CompiledFiles | undefined, { programs, passes = [] }: BuildRequest): Build {
    const { name, units } = this;
    const { parts, files } = this.#shared;
    const { omitted, packs, notes } = compiled ?? UNEDITED;
    const whole = linked(
      parts,
      parts.map((part) => (compiled && part.c ? part.open(compiled.objects[units.indexOf(part.c)]!) : part.plain())),
    );
    const configured = withConstants(whole.object, this.#constants);
    const bytes = configured === whole.object ? whole.bytes : writeObject(configured);
    const object = withHiddenAsStatic(configured);
    const sites = lazy(() => new CallSites(object, packs));
    const original = (): Build => {
      const selected = this.build({ programs });
      // A function that a pass keeps may make tail calls to further programs.
      const further = [...selected.omitted].filter((program) => !omitted.has(program));
      return further.length > 0 ? this.build({ programs: [...programs!, ...further] }) : selected;
    };
    const source = this.c && {
      functions: lazy(() => units.flatMap((c) => ownFunctions(c.ir()).map((fn) => fn.name))),
      usedBy: (fn: string) => units.flatMap((c) => functionsUsedBy(c.ir(), fn)),
      markingCallsOf: (program: string) => ({
        object: this.build({ programs, passes: [markingPass(program), ...passes] }).object,
        marker: DIRECT_CALL,
      }),
      isCalled: (fn: string) => {
        const build = omitted.size > 0 ? this.build({ programs: files.withCallerOf(fn, programs!) }) : original();
        return build.sites.of(fn).length > 0;
      },
    };
    return {
      name,
      bytes,
      object,
      packs,
      source,
      omitted,
      original,
      notesOf: <Notes>({ key }: IrPass<Notes>) => (notes.get(key) ?? []) as readonly Notes[],
      get sites() {
        return sites();
      },
    };
  }
}
