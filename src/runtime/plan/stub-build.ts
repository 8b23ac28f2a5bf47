/** Builds the C so that the functions which a test names can get stubs. An object stays as it is. */
import { CompileError } from '../../compile/clang/driver.js';
import { debugTypesOf } from '../../compile/ir/debug-types.js';
import { declaredParameterNames, helpersDeclaredIn } from '../../compile/ir/declarations.js';
import { isSubprogram } from '../../compile/ir/module.js';
import type { IrFunction } from '../../compile/ir/module.js';
import { bodyOf, mentionsBy } from '../../compile/ir/references.js';
import type { BuildRequest, IrPass } from '../../compile/pass.js';
import { originsOf } from '../../compile/passes/call/origins.js';
import type { Origins, PointerUse } from '../../compile/passes/call/pointer-use.js';
import { exposePass } from '../../compile/passes/expose.js';
import type { StubNotes } from '../../compile/passes/expose.js';
import { spyPass } from '../../compile/passes/spy/pass.js';
import type { CType } from '../../object/ctype.js';
import { functionFactsIn } from '../../object/inlined.js';
import { helperName, helperNumber } from '../../rewrite/helpers/helpers.js';
import { NO_STACK, VERBS, refuser } from '../../rewrite/stubs/targets.js';
import type { TargetRequest } from '../../rewrite/stubs/targets.js';
import type { VoidPointers, VoidTarget } from '../../rewrite/stubs/variant.js';
import { EbpftestError } from '../../support/errors.js';
import { lazy } from '../../support/memo.js';
import { listOf } from '../../support/names.js';
import type { Build, Source } from '../source/source.js';

export interface StubBuildOptions {
  /** Spies get no way round the real function, for a program that has no room for one. */
  readonly recordOnly?: boolean;
}

const notes = new WeakMap<Build, readonly StubNotes[]>();

function subprogramNamed({ units }: Source, name: string): IrFunction | undefined {
  const fn = units.map((c) => c.ir().functions.get(name)).find(Boolean);
  return fn && isSubprogram(fn) ? fn : undefined;
}

/** Hooks go around the calls in the file that defines a function. One that another file calls gets a stub before it instead. */
function isCalledFromOtherFile(source: Source, name: string): boolean {
  if (subprogramNamed(source, name)!.internal) return false;
  const others = source.units.map((c) => c.ir()).filter(({ functions }) => !functions.has(name));
  return (
    source.units.length - others.length > 1 ||
    others.some(({ lines }) => lines.some((line) => line.startsWith('declare ') && line.includes(` @${name}(`))) ||
    source
      .objects()
      .some(({ symbols, functions }) => functions.has(name) || symbols.some((symbol) => symbol.name === name))
  );
}

/** Throws for a function that is to run as a real call, where an `exit` in it would no longer end its caller. */
function checkStaysWhole({ units }: Source, name: string, action: string): void {
  for (const ir of units.map((c) => c.ir()).filter(({ functions }) => functions.has(name))) {
    const inlined = new Set([name]);
    const mayInline = (fn: IrFunction | undefined): boolean =>
      !!fn && !fn.weak && !ir.attributesOf(fn).includes('noinline');
    if (!mayInline(ir.functions.get(name))) continue;
    for (const id of inlined) {
      if (bodyOf(ir, ir.functions.get(id)!).some((line) => / asm .*(\b|\\0[9A])exit\b/.test(line))) {
        refuser(action)(
          `${name}() ends the program with an exit in assembly, which as a real call it could not. Mock it instead.`,
        );
      }
      for (const used of mentionsBy(ir, id).keys()) if (mayInline(ir.functions.get(used))) inlined.add(used);
    }
  }
}

/** Names that are no subprogram of the C files are left for others to explain. */
export function buildForStubs(
  source: Source,
  requests: readonly TargetRequest[],
  base: BuildRequest,
  { recordOnly = false }: StubBuildOptions = {},
): Build {
  const defined = (names: readonly string[]): string[] =>
    [...new Set(names)].sort().filter((name) => subprogramNamed(source, name));
  const inRole = (role: string): string[] =>
    defined(requests.filter((one) => one.role === role).map(({ name }) => name));
  const spied = inRole('spy').filter((name) => !isCalledFromOtherFile(source, name));
  const named = defined(requests.flatMap(({ name, fake }) => [name, fake ?? []].flat()));
  const [exposed, mocked] = [named.filter((name) => !spied.includes(name)), inRole('mock')];
  if (named.length === 0) return source.build(base);

  for (const { name, role, fake = name } of requests) {
    if (role !== 'mock' && exposed.includes(fake)) checkStaysWhole(source, fake, `${VERBS[role]} ${name}()`);
  }

  let failure: CompileError | undefined;
  for (const answerable of spied.length > 0 && !recordOnly ? [true, false] : [false]) {
    // A body that compiles only once it is inlined is no obstacle to a mock.
    for (const emptying of mocked.length > 0 ? [false, true] : [false]) {
      const passes: IrPass<StubNotes[]>[] = [
        ...(spied.length > 0 ? [spyPass(spied, answerable)] : []),
        ...(exposed.length > 0 ? [exposePass(exposed, mocked, emptying)] : []),
      ];
      try {
        const build = source.build({ ...base, passes: [...(base.passes ?? []), ...passes] });
        notes.set(
          build,
          passes.flatMap((pass) => build.notesOf(pass).flat()),
        );
        return build;
      } catch (error) {
        if (!(error instanceof CompileError)) throw error;
        failure = error;
      }
    }
  }
  // The fault may be in the C, or in the other passes.
  source.build(base);
  const list = (names: string[]): string => listOf(names.map((name) => `${name}()`));
  const edits = [
    ...(exposed.length > 0 ? [`${list(exposed)} kept as real calls`] : []),
    ...(spied.length > 0 ? [`a spy on ${list(spied)}`] : []),
  ];
  const advice = /stack limit/.test(failure!.diagnostics) ? NO_STACK : 'Choose a function that calls them.';
  throw new EbpftestError(
    'ERR_CANNOT_MOCK',
    `${source.name} compiles, but not with ${listOf(edits)}. ${advice}\n\n${failure!.diagnostics.trim()}`,
    { cause: failure },
  );
}

/** A request for a helper under a name that the C declares for it becomes one for the kernel's name. */
function withKernelName(source: Source, request: TargetRequest): TargetRequest {
  const { name } = request;
  if (helperNumber(name) || source.units.some((c) => c.ir().functions.has(name))) return request;
  const number = source.units.map((c) => helpersDeclaredIn(c.ir()).get(name)).find(Boolean);
  return number && helperNumber(helperName(number)) ? { ...request, name: helperName(number), alias: name } : request;
}

function targetOfUse(use: PointerUse | undefined): VoidTarget {
  if (!use || use.packet || use.end || use.maps.length > 0) return undefined;
  if (use.context) return use.other ? undefined : 'context';
  const types = use.types.filter(({ size }) => size > 0);
  return types.length === 1 ? types[0] : undefined;
}

/** Finding this out takes a look at the whole file, so it waits until a test needs it. */
function voidPointersOf({ units }: Source, name: string): VoidPointers {
  const origins = lazy((): Origins | undefined => {
    const ir = units.map((c) => c.ir()).find(({ functions }) => functions.has(name));
    return ir && originsOf(ir, ir.functions.get(name)!);
  });
  return {
    parameter: (index) => targetOfUse(origins()?.parameter(index)),
    member: (struct, member) => targetOfUse(origins()?.member(struct, member)),
  };
}

/** The requests, with what the C, the edits in `build` and an object's DWARF tell about each. */
export function describedBy(source: Source, build: Build, requests: readonly TargetRequest[]): TargetRequest[] {
  const typeNamed = (name: string): CType | undefined =>
    source.units.map((c) => debugTypesOf(c.ir()).named(name)).find((type) => type?.size);
  const named = requests.map((request) => withKernelName(source, request));
  return named.map((request) => {
    const { name, alias = name } = request;
    const other = named.find((one) => one !== request && one.name === name);
    if (other)
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `${alias} and ${other.alias ?? name} are the same helper. Name only one.`,
      );
    return {
      ...request,
      ...notes.get(build)?.find((note) => note.name === name),
      typeNamed,
      voidPointers: voidPointersOf(source, name),
      // A static function of linked files may have its file before its name.
      dwarf: () => source.objectFiles().flatMap((bytes) => functionFactsIn(bytes).get(name.replace(/.*:/, '')) ?? []),
      declaredNames: () =>
        source.units.map((c) => declaredParameterNames(c.ir(), name)).find(({ length }) => length) ?? [],
    };
  });
}
