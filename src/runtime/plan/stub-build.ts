/** Builds the C so that the functions which a test names can get stubs. An object stays as it is. */
import { CompileError } from '../../compile/clang/driver.js';
import { debugTypesOf } from '../../compile/ir/debug-types.js';
import { isSubprogram } from '../../compile/ir/module.js';
import type { IrFunction } from '../../compile/ir/module.js';
import type { BuildRequest, IrPass } from '../../compile/pass.js';
import { exposePass } from '../../compile/passes/expose.js';
import type { StubNotes } from '../../compile/passes/expose.js';
import { spyPass } from '../../compile/passes/spy/pass.js';
import type { CType } from '../../object/ctype.js';
import type { TargetRequest } from '../../rewrite/stubs/targets.js';
import { EbpftestError } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
import type { Build, Source } from '../source/source.js';

export interface StubBuildOptions {
  /** Spies get no way round the real function, for a program that has no room for one. */
  readonly recordOnly?: boolean;
  /** Other functions to keep as real calls. */
  readonly exposed?: readonly string[];
}

const notes = new WeakMap<Build, readonly StubNotes[]>();

function subprogramNamed({ units }: Source, name: string): IrFunction | undefined {
  const fn = units.map((c) => c.ir().functions.get(name)).find(Boolean);
  return fn && isSubprogram(fn) ? fn : undefined;
}

/** Names that are no subprogram of the C files are left for others to explain. */
export function buildForStubs(
  source: Source,
  requests: readonly TargetRequest[],
  base: BuildRequest,
  { recordOnly = false, exposed: others = [] }: StubBuildOptions = {},
): Build {
  const defined = (names: readonly string[]): string[] =>
    [...new Set(names)].sort().filter((name) => subprogramNamed(source, name));
  const inRole = (role: string): string[] =>
    defined(requests.filter((one) => one.role === role).map(({ name }) => name));
  // Hooks go around the calls in the file that defines a function, so one that other files may call gets a stub before it.
  const spied = inRole('spy').filter(
    (name) => !others.includes(name) && (source.units.length === 1 || subprogramNamed(source, name)!.internal),
  );
  const named = defined([...requests.flatMap(({ name, fake }) => [name, fake ?? []].flat()), ...others]);
  const [exposed, mocked] = [named.filter((name) => !spied.includes(name)), inRole('mock')];
  if (named.length === 0) return source.build(base);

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
  throw new EbpftestError(
    'ERR_CANNOT_MOCK',
    `${source.name} compiles, but not with ${listOf(edits)}. Choose a function that calls them.\n\n${failure!.diagnostics.trim()}`,
    { cause: failure },
  );
}

/** The requests, with what the C and the edits in `build` tell about each. */
export function describedBy(source: Source, build: Build, requests: readonly TargetRequest[]): TargetRequest[] {
  const typeNamed = (name: string): CType | undefined =>
    source.units.map((c) => debugTypesOf(c.ir()).named(name)).find((type) => type?.size);
  return requests.map((request) => ({
    ...request,
    ...notes.get(build)?.find(({ name }) => name === request.name),
    typeNamed,
  }));
}
