/** Where a spec's objects come from: a file, bytes, or C. */
import { basename } from 'node:path';
import { CFiles } from '../../compile/c-files.js';
import type { CompiledFiles, Selection } from '../../compile/c-files.js';
import { CSource } from '../../compile/c-source.js';
import { CompileError, pathOf } from '../../compile/clang/driver.js';
import type { CompileOptions } from '../../compile/clang/driver.js';
import { functionsUsedBy, ownFunctions } from '../../compile/ir/listing.js';
import { IrModule, isSubprogram } from '../../compile/ir/module.js';
import type { BuildRequest, IrPass } from '../../compile/pass.js';
import { expose, isPacked, withMarkedUses } from '../../compile/passes/expose.js';
import { CallSites } from '../../rewrite/analysis/call-sites.js';
import { hashOf } from '../../support/cache.js';
import { copyOf, isBytes } from '../../support/bytes.js';
import { EbpftestError, withErrorContext } from '../../support/errors.js';
import { BoundedMap, getOrCreate, lazy } from '../../support/memo.js';
import { checkSameMaps, openObject } from './build.js';
import type { Build } from './build.js';
import { readObjectFile } from './object-file.js';

export type { Build } from './build.js';

const UNEDITED: Omit<CompiledFiles, 'objects'> = { omitted: new Set(), packs: new Map(), notes: new Map() };
const DIRECT_CALL = 'ebpftest_direct_call';

function exposePass(names: readonly string[], bodiless: readonly string[]): IrPass {
  return {
    key: JSON.stringify(['expose', names, bodiless]),
    keeps: names,
    run(ir) {
      const own = names.flatMap((name) => ir.functions.get(name) ?? []);
      if (own.length === 0) return { ir };
      const packs = own
        .filter(isPacked)
        .map(({ name, parameters }) => [name, Number(/\bsret\(/.test(parameters[0]!.attributes))] as const);
      const text = expose(
        ir,
        own.map(({ name }) => name),
        bodiless,
      );
      return { ir: new IrModule(text), packs: new Map(packs) };
    },
  };
}

const markingPass = (program: string): IrPass => ({
  key: `mark ${program}`,
  keeps: [program],
  run: (ir) => ({ ir: ir.functions.has(program) ? withMarkedUses(ir, program, DIRECT_CALL) : ir }),
});

export class Source {
  /** The file's name, for messages. */
  readonly name: string;
  readonly path: string | undefined;
  /** The C files. */
  readonly units: readonly CSource[];
  /** The first of them. */
  readonly c: CSource | undefined;
  readonly #files: CFiles;
  readonly #bytes: () => Uint8Array;
  readonly #selections = new BoundedMap<string, Selection | undefined>(256);
  readonly #builds = new BoundedMap<string, Build>(64);

  constructor(source: string | URL | Uint8Array, options: CompileOptions) {
    const path = isBytes(source) ? undefined : pathOf(source);
    const given = isBytes(source) ? copyOf(source) : undefined;
    this.path = path;
    this.name = path ? basename(path) : 'the object';
    this.c = path?.endsWith('.c') ? new CSource(path, options) : undefined;
    this.units = this.c ? [this.c] : [];
    this.#files = new CFiles(this.units);
    this.#bytes = () => given ?? this.c?.object().bytes ?? this.#opening(() => readObjectFile(path!));
  }

  /** The user's own object, whole. Of a large C file, that takes minutes. */
  readonly plain = lazy(() => this.#build(this.#bytes(), UNEDITED, {}));

  /** Has every program, map and variable, and perhaps no code. */
  readonly outline = (): Build => this.build({ programs: [] });

  /** Throws a `CompileError` if clang refuses what the passes made. An object is as it is, whatever the request. */
  build({ programs, passes = [] }: BuildRequest): Build {
    if (!this.c) return this.plain();
    const request = { programs: programs && [...new Set(programs)].sort(), passes };
    const keys = passes.map(({ key }) => key);
    const selection = getOrCreate(this.#selections, JSON.stringify([request.programs, keys]), () =>
      this.#files.select(request),
    );
    if (!selection && passes.length === 0) return this.plain();
    return getOrCreate(this.#builds, JSON.stringify([selection && request.programs, keys]), () => {
      const compiled = this.#files.compile(request, selection);
      const build = this.#build(compiled.objects[0]!, compiled, selection ? request : { passes });
      if (passes.length > 0) checkSameMaps(build, build.original());
      return build;
    });
  }

  /**
   * The build of `base` in which these functions are real calls, as far as that is in our hands. The bodies of `unused`
   * will never run. Names that are no subprogram of the C files are left for others to explain. `base` may be IR to
   * start from in place of the file's own.
   */
  exposing(names: readonly string[], unused: readonly string[], base: BuildRequest | IrModule = {}): Build {
    const request: BuildRequest =
      base instanceof IrModule
        ? { passes: [{ key: hashOf(base.lines.join('\n')), wholeFile: true, run: () => ({ ir: base }) }] }
        : base;
    const { passes = [] } = request;
    const exposed = [...new Set(names)].sort().filter((name) =>
      this.units.some((c) => {
        const fn = c.ir().functions.get(name);
        return fn && isSubprogram(fn);
      }),
    );
    if (exposed.length === 0) return this.build(request);
    const bodiless = exposed.filter((name) => unused.includes(name));
    let failure: CompileError | undefined;
    // A body that compiles only once it is inlined is no obstacle to a mock.
    for (const emptied of bodiless.length > 0 ? [[], bodiless] : [[]]) {
      try {
        return this.build({ ...request, passes: [...passes, exposePass(exposed, emptied)] });
      } catch (error) {
        if (!(error instanceof CompileError)) throw error;
        failure = error;
      }
    }
    // The fault may be in the C, or in the other passes.
    this.build(request);
    const list = exposed.map((name) => `${name}()`).join(', ');
    throw new EbpftestError(
      'ERR_CANNOT_MOCK',
      `${this.name} compiles, but not with ${list} kept as real calls. Choose a function that calls them.\n\n${failure!.diagnostics.trim()}`,
      { cause: failure },
    );
  }

  #opening<T>(action: () => T): T {
    return withErrorContext(`Cannot open ${this.path ?? 'these bytes'}`, action);
  }

  #build(made: Uint8Array, { omitted, packs, notes }: typeof UNEDITED, request: BuildRequest): Build {
    const { name, units } = this;
    const { programs, passes = [] } = request;
    const { object, bytes } = this.#opening(() => openObject(made));
    const sites = lazy(() => new CallSites(object, packs));
    const original = (): Build => this.build({ programs });
    const source = this.c && {
      functions: lazy(() => units.flatMap((c) => ownFunctions(c.ir()).map((fn) => fn.name))),
      usedBy: (fn: string) => units.flatMap((c) => functionsUsedBy(c.ir(), fn)),
      markingCallsOf: (program: string) => ({
        object: this.build({ programs, passes: [markingPass(program), ...passes] }).object,
        marker: DIRECT_CALL,
      }),
      isCalled: (fn: string) => {
        const build = omitted.size > 0 ? this.build({ programs: this.#files.withCallerOf(fn, programs!) }) : original();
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
