/** Step one of a load: from a source and the options that change its code to a plan, which never changes afterwards. */
import type { LoadOptions } from '../../api/spec.js';
import type { IrPass } from '../../compile/pass.js';
import { kernelBtf } from '../../kernel/kernel-btf.js';
import { holdsVariables, mapsOf, variablesOf } from '../../object/declarations.js';
import type { MapDeclaration, VariableDeclaration } from '../../object/declarations.js';
import type { BpfObject } from '../../object/model.js';
import { DEFAULT_LOG_SIZE } from '../../rewrite/stubs/mock-memory.js';
import { targetsOf } from '../../rewrite/stubs/targets.js';
import type { Target } from '../../rewrite/stubs/variant.js';
import { getOrCreate, lazy } from '../../support/memo.js';
import { buildCallable } from '../call/definition.js';
import type { Build, Source } from '../source/source.js';
import { entriesIn, planCallee, withCallers } from './callees.js';
import type { PlannedCallee } from './callees.js';
import { checkReached, reachOf } from './reachability.js';
import type { Reachable } from './reachability.js';
import { selectPrograms } from './select-programs.js';
import type { SelectedProgram } from './selected-program.js';
import { buildForStubs, describedBy } from './stub-build.js';
import type { StubBuildOptions } from './stub-build.js';
import { requestsIn } from './target-requests.js';

const PLANNED = ['programs', 'types', 'mock', 'spy', 'fake', 'follow', 'call', 'printk', 'logSize'] as const;

export type PlanOptions = Pick<LoadOptions, (typeof PLANNED)[number]> & Pick<StubBuildOptions, 'recordOnly'>;

export function planOptionsOf(options: LoadOptions): PlanOptions {
  const planned: Record<string, unknown> = {};
  for (const name of PLANNED) if (options[name] !== undefined) planned[name] = options[name];
  return planned;
}

/** The data sections that libbpf makes maps of. */
export const dataSectionsOf = (object: BpfObject): BpfObject['sections'] =>
  object.sections.filter((section) => holdsVariables(section) && section.size > 0);

/** What is to be loaded, mocked and called. It is worked out once, and serves every load with the same options. */
export class Plan {
  readonly source: Source;
  readonly options: PlanOptions;
  readonly build: Build;
  /** The user's programs. */
  readonly programs: readonly SelectedProgram[];
  readonly callees: readonly PlannedCallee[];
  readonly targets: readonly Target[];
  readonly maps: readonly MapDeclaration[];
  readonly variables: readonly VariableDeclaration[];
  /** The names of the data sections. */
  readonly sections: readonly string[];
  /** Missing where nothing is mocked or called, so that no mock memory is needed. */
  readonly logSize: number | undefined;
  readonly #reaches = new Map<string, Reachable>();

  /** `passes` and `edit` instrument the IR, and then the object that is made of it. */
  constructor(source: Source, options: PlanOptions, passes: readonly IrPass[] = [], edit = (build: Build) => build) {
    const requests = requestsIn(options);
    const called = [...new Set(options.call)];
    const names = requests.flatMap(({ name, fake }) => [name, fake ?? []].flat());
    const base = { programs: options.programs, passes };
    const { build: made, definitions } = buildCallable(source, called, names, base, (request) =>
      buildForStubs(source, requests, request, { recordOnly: options.recordOnly }),
    );
    const build = edit(made);
    const { object } = build;
    this.source = source;
    this.options = structuredClone(options);
    this.build = build;
    this.maps = mapsOf(object);
    this.variables = variablesOf(object);
    this.sections = dataSectionsOf(object).map(({ name }) => name);
    this.logSize = names.length + called.length > 0 ? (options.logSize ?? DEFAULT_LOG_SIZE) : undefined;
    this.callees = definitions.map((definition) => planCallee(source, build, definition, options));
    const entries = entriesIn(this.callees);
    this.programs = selectPrograms(
      build,
      options,
      entries.map((id) => object.functions.get(id)!),
    );
    this.targets =
      requests.length === 0
        ? []
        : targetsOf({ ...build, ...withCallers(build, this.callees, {}, 0) }, describedBy(source, made, requests), {
            kernelBtf,
          });
    checkReached(
      build,
      this.programs.map(({ fn }) => fn),
      entries,
      this.targets,
    );
  }

  /** Whether libbpf gets any code of ours. */
  get rewrites(): boolean {
    return this.logSize !== undefined || this.options.printk === true;
  }

  /** All that can run in the collection. */
  readonly called = lazy(() => this.#reachOf([...this.programs.map(({ fn }) => fn.id), ...entriesIn(this.callees)]));

  /** All that can run when this program or function does. */
  calledFrom(id: string): Reachable {
    const own = getOrCreate(this.#reaches, id, () => this.#reachOf([id]));
    return own.names.has('bpf_tail_call') ? this.called() : own;
  }

  #reachOf(roots: readonly string[]): Reachable {
    return reachOf(this.build.object, roots, this.targets);
  }
}
