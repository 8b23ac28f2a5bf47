/** Where a spec's object comes from: a file, bytes, or C. */
import { closeSync, constants, fstatSync, openSync, readFileSync, readSync } from 'node:fs';
import { basename } from 'node:path';
import { CSource } from '../../compile/c-source.js';
import { CompileError, pathOf } from '../../compile/clang/driver.js';
import type { CompileOptions } from '../../compile/clang/driver.js';
import { expose, isPacked, withMarkedUses } from '../../compile/passes/expose.js';
import { functionsUsedBy, ownFunctions } from '../../compile/ir/listing.js';
import type { IrModule } from '../../compile/ir/module.js';
import { LIMITS, checkLimit } from '../../object/damage.js';
import { mapsOf } from '../../object/declarations.js';
import { checkIdentity } from '../../object/elf-reader.js';
import { HEADER_SIZE } from '../../object/elf.js';
import type { BpfObject } from '../../object/model.js';
import { readObject } from '../../object/read.js';
import { CallSites } from '../../rewrite/analysis/call-sites.js';
import type { AnalysedObject } from '../../rewrite/stubs/targets.js';
import { copyOf, isBytes } from '../../support/bytes.js';
import { EbpftestError, withErrorContext } from '../../support/errors.js';
import { BoundedMap, lazy, getOrCreate } from '../../support/memo.js';

/** An object as clang made it. */
export interface Build extends AnalysedObject {
  readonly bytes: Uint8Array;
}

function readObjectFile(path: string): Uint8Array {
  let fd: number | undefined;
  try {
    // Opening a pipe would otherwise wait for its writer.
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = fstatSync(fd);
    if (!stats.isFile()) throw new EbpftestError('ERR_FILE', 'it is not a file.');
    const start = new Uint8Array(HEADER_SIZE);
    checkIdentity(start.subarray(0, readSync(fd, start, 0, HEADER_SIZE, 0)));
    checkLimit(stats.size, LIMITS.objectBytes, 'bytes');
    return readFileSync(fd);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw new EbpftestError('ERR_FILE', code === 'ENOENT' ? 'there is no such file.' : message);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

function readChecked(bytes: Uint8Array): BpfObject {
  const object = readObject(bytes);
  if (!object.btf && object.sections.some(({ name }) => name === '.maps')) {
    throw new EbpftestError(
      'ERR_OBJECT',
      'it was built without -g, so it has no BTF, and libbpf cannot read its maps. Build it with -g.',
    );
  }
  mapsOf(object);
  return object;
}

export class Source {
  /** The file's name, for messages. */
  readonly name: string;
  readonly c: CSource | undefined;
  readonly path: string | undefined;
  readonly #bytes: () => Uint8Array;
  readonly #builds = new BoundedMap<string, Build>(64);

  constructor(source: string | URL | Uint8Array, options: CompileOptions) {
    const path = isBytes(source) ? undefined : pathOf(source);
    const given = isBytes(source) ? copyOf(source) : undefined;
    this.path = path;
    this.name = path ? basename(path) : 'the object';
    this.c = path?.endsWith('.c') ? new CSource(path, options) : undefined;
    this.#bytes = () => given ?? this.c?.object().bytes ?? this.#opening(() => readObjectFile(path!));
  }

  /** The user's own object. */
  readonly plain = lazy(() => this.#build(this.#bytes(), new Map()));

  /**
   * An object in which these functions are real calls, as far as that is in our hands. The bodies of `unused` will
   * never run. Names that are no subprogram of the C file are left for others to explain. `edited` is IR to
   * start from in place of the file's own.
   */
  exposing(names: readonly string[], unused: readonly string[], edited?: IrModule): Build {
    const { c } = this;
    if (!c || (names.length === 0 && !edited)) return this.plain();
    const ir = edited ?? c.ir();
    const functions = [...new Set(names)].sort().flatMap((name) => ir.functions.get(name) ?? []);
    const subprograms = functions.filter(({ section }) => !section || section === '.text');
    if (subprograms.length === 0 && !edited) return this.plain();
    const exposed = subprograms.map(({ name }) => name);
    const bodiless = exposed.filter((name) => unused.includes(name));
    const make = (): Build => {
      const packs = subprograms
        .filter(isPacked)
        .map(({ name, parameters }) => [name, Number(/\bsret\(/.test(parameters[0]!.attributes))] as const);
      return this.#build(this.#assemble(c, ir, exposed, bodiless), new Map(packs), exposed, bodiless);
    };
    return edited ? make() : getOrCreate(this.#builds, JSON.stringify([exposed, bodiless]), make);
  }

  /** A body that compiles only once it is inlined is no obstacle to a mock. */
  #assemble(c: CSource, ir: IrModule, exposed: readonly string[], bodiless: readonly string[]): Uint8Array {
    let failure: CompileError | undefined;
    for (const emptied of bodiless.length > 0 ? [[], bodiless] : [[]]) {
      try {
        return c.assemble(expose(ir, exposed, emptied));
      } catch (error) {
        if (!(error instanceof CompileError)) throw error;
        failure = error;
      }
    }
    if (ir !== c.ir()) throw failure!;
    this.plain();
    const names = exposed.map((name) => `${name}()`).join(', ');
    throw new EbpftestError(
      'ERR_CANNOT_MOCK',
      `${this.name} compiles, but not with ${names} kept as real calls. Choose a function that calls them.\n\n${failure!.diagnostics.trim()}`,
    );
  }

  #opening<T>(action: () => T): T {
    return withErrorContext(`Cannot open ${this.path ?? 'these bytes'}`, action);
  }

  #build(
    bytes: Uint8Array,
    packs: ReadonlyMap<string, number>,
    exposed: readonly string[] = [],
    bodiless: readonly string[] = [],
  ): Build {
    const { name, c } = this;
    const object = this.#opening(() => readChecked(bytes));
    const sites = lazy(() => new CallSites(object, packs));
    const source = c && {
      functions: lazy(() => ownFunctions(c.ir()).map((fn) => fn.name)),
      usedBy: (fn: string) => functionsUsedBy(c.ir(), fn),
      markingCallsOf: (program: string) => {
        const marker = 'ebpftest_direct_call';
        return { object: this.exposing(exposed, bodiless, withMarkedUses(c.ir(), program, marker)).object, marker };
      },
      isCalled: (fn: string) => this.plain().sites.of(fn).length > 0,
    };
    return {
      name,
      bytes,
      object,
      packs,
      source,
      get sites() {
        return sites();
      },
    };
  }
}
