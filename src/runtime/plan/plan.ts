/** All that follows from a spec and the options that change its code. It is worked out once, and serves many loads. */
import type { IrModule } from '../../compile/ir/module.js';
import { contextAccessOf } from '../../kernel/contexts.js';
import { kernelBtf } from '../../kernel/kernel-btf.js';
import { typeNamed, typeOfSection } from '../../kernel/program-types.js';
import type { ProgramType } from '../../kernel/program-types.js';
import { holdsVariables, mapsOf, variablesOf } from '../../object/declarations.js';
import type { MapDeclaration, VariableDeclaration } from '../../object/declarations.js';
import { helperOf } from '../../object/instruction.js';
import { editable, licenceOf, programsOf, setLicence } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { writeObject } from '../../object/write.js';
import { CallSites } from '../../rewrite/analysis/call-sites.js';
import { calleeOf } from '../../rewrite/call/callee.js';
import { PLAIN_CALL, addCaller } from '../../rewrite/call/caller.js';
import type { CallShape, Callee } from '../../rewrite/call/caller.js';
import type { ProgramContext } from '../../rewrite/stubs/environment.js';
import { Helper } from '../../rewrite/helpers/helpers.js';
import { intercept } from '../../rewrite/stubs/intercept.js';
import { recordPrints } from '../../rewrite/printk.js';
import { DEFAULT_LOG_SIZE } from '../../rewrite/stubs/mock-memory.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { targetsOf } from '../../rewrite/stubs/targets.js';
import type { TargetRequest } from '../../rewrite/stubs/targets.js';
import type { Target, StubVariant } from '../../rewrite/stubs/variant.js';
import type { StubOptions } from '../../rewrite/stubs/variants.js';
import { EbpftestError } from '../../support/errors.js';
import { BoundedMap, lazy, getOrCreate } from '../../support/memo.js';
import { isMadeUp, runningType, standingIn } from './stand-in-type.js';
import type { LoadOptions } from '../common/options.js';
import { printMemory } from '../printk/records.js';
import { checkReached, reachOf } from './reachability.js';
import type { Reachable } from './reachability.js';
import { canRun } from '../run/test-run/by-type.js';
import { selectPrograms, fittedTo } from './select-programs.js';
import type { SelectedProgram } from './select-programs.js';
import type { Build, Source } from '../source/source.js';

const PLANNED = ['programs', 'types', 'mock', 'spy', 'fake', 'call', 'printk', 'logSize'] as const;

export type PlanOptions = Pick<LoadOptions, (typeof PLANNED)[number]>;

export function planOptionsOf(options: LoadOptions): PlanOptions {
  const planned: Record<string, unknown> = {};
  for (const name of PLANNED) if (options[name] !== undefined) planned[name] = options[name];
  return planned;
}

/** How generated code is fitted to what a test does. It is plain data. */
export interface CodegenOptions extends StubOptions {
  /** By function. With `null`, the program that calls it is left out until the first call shows its arguments. */
  readonly calls: Readonly<Record<string, CallShape | null>>;
}

export const DEFAULT_CODEGEN: CodegenOptions = { features: {}, nonNullResults: [], calls: {} };

/** What goes to libbpf. */
export interface Image {
  readonly bytes: Uint8Array;
  readonly object: BpfObject;
  readonly programs: readonly SelectedProgram[];
  readonly variants: readonly StubVariant[];
  /** We put the object under the GPL, for the sake of our own code. */
  readonly relicensed: boolean;
}

const GPL_COMPATIBLE = /^(GPL( v2| and additional rights)?|Dual (BSD|MIT|MPL)\/GPL)$/;
const PACKET_TYPES = ['xdp', 'tc', 'action', 'lwt_in', 'lwt_out', 'lwt_xmit'];

function requestsIn({ mock = [], spy = [], fake = {}, call = [] }: PlanOptions): TargetRequest[] {
  const requests: TargetRequest[] = [
    ...[...new Set(mock)].map((name) => ({ name, role: 'mock' as const })),
    ...[...new Set(spy)].map((name) => ({ name, role: 'spy' as const })),
    ...Object.entries(fake).map(([name, other]) => ({ name, role: 'fake' as const, fake: other })),
  ];
  for (const { name, role, fake: other } of requests) {
    const twin = requests.find((request) => request.name === name && request.role !== role)?.role;
    const clash = twin ?? (role === 'mock' && call.includes(name) ? 'call' : undefined);
    if (clash) throw new EbpftestError('ERR_ARGUMENT', `${name} is named in both ${role} and ${clash}. Choose one.`);
    if (requests.some((request) => request.name === other)) {
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `${other} stands in for ${name}, so its calls are recorded in mocks.${name}. It cannot be mocked itself.`,
      );
    }
  }
  return requests;
}

function contextOfType(type: ProgramType): ProgramContext {
  const { name, context: tag, maxResult } = type;
  return { key: `${name}${maxResult ?? ''}`, tag, maxResult, access: () => contextAccessOf(type) };
}

/** The types of program that a call of this function could run in, the likeliest first. */
function hostTypes(build: Build, name: string, options: PlanOptions): ProgramType[] {
  const [{ object, sites }, { types = {} }] = [build, options];
  const callers = sites.leadingTo([name]);
  const programs = programsOf(object).sort((a, b) => Number(callers.has(b.id)) - Number(callers.has(a.id)));
  const own = programs.flatMap((fn) => {
    const type = Object.hasOwn(types, fn.name) ? typeNamed(types[fn.name]!) : typeOfSection(fn.section);
    return type ? runningType(build, fn, type, options) : [];
  });
  // What a tracer calls has the most helpers in common with a raw tracepoint.
  const standIns: Record<string, string> = { __sk_buff: 'tc', xdp_md: 'xdp' };
  const runnable = own.map((type) =>
    canRun(type) && type.name !== 'flow_dissector' ? type : typeNamed(standIns[type.context ?? ''] ?? 'raw_tp')!,
  );
  return [...runnable, ...['tc', 'xdp', 'sk_lookup'].map((fallback) => typeNamed(fallback)!)];
}

export class Plan {
  readonly source: Source;
  readonly options: PlanOptions;
  readonly build: Build;
  /** The user's programs. */
  readonly programs: readonly SelectedProgram[];
  readonly callees: readonly { callee: Callee; type: ProgramType }[];
  readonly targets: readonly Target[];
  readonly maps: readonly MapDeclaration[];
  readonly variables: readonly VariableDeclaration[];
  /** The names of the data sections that libbpf makes maps of. */
  readonly sections: readonly string[];
  /** Missing where no code of ours needs a scratchpad. */
  readonly logSize: number | undefined;
  /** The first tuning that the verifier took. */
  accepted: CodegenOptions | undefined;
  /** The user's code has been found to need no more than its own licence. */
  licenceChecked = false;
  readonly #reaches = new Map<string, Reachable>();
  readonly #images = new BoundedMap<string, Image>(32);

  /** `edited` is IR to build from in place of the source's own. */
  constructor(source: Source, options: PlanOptions, edited?: IrModule) {
    const requests = requestsIn(options);
    const called = [...new Set(options.call)];
    const names = [...requests.flatMap(({ name, fake }) => [name, fake ?? []].flat()), ...called];
    const build = source.exposing(
      names,
      requests.filter(({ role }) => role === 'mock').map(({ name }) => name),
      edited,
    );
    const { object } = build;
    this.source = source;
    this.options = structuredClone(options);
    this.build = build;
    this.maps = mapsOf(object);
    this.variables = variablesOf(object);
    this.sections = object.sections
      .filter((section) => holdsVariables(section) && section.size > 0)
      .map(({ name }) => name);
    this.logSize = names.length > 0 ? (options.logSize ?? DEFAULT_LOG_SIZE) : undefined;
    this.callees = called.map((name) => {
      const types = hostTypes(build, name, options);
      const hosts = types.map((type, index) => ({
        // Programs of one such type may each have another context.
        section: isMadeUp(type) ? `${type.name}/${index}` : type.name,
        tag: type.context,
        hasPacket: PACKET_TYPES.includes(type.name),
      }));
      const callee = calleeOf(build, name, hosts, { kernelBtf });
      return { callee, type: types[hosts.findIndex(({ section }) => section === callee.section)]! };
    });
    this.programs = selectPrograms(
      build,
      options,
      called.map((name) => object.functions.get(name)!),
    );
    this.targets =
      requests.length === 0
        ? []
        : targetsOf({ ...build, ...this.#withCallers(DEFAULT_CODEGEN, 0) }, requests, { kernelBtf });
    checkReached(
      build,
      this.programs.map(({ fn }) => fn),
      called,
      this.targets,
    );
  }

  /** Whether libbpf gets any code of ours. */
  get rewrites(): boolean {
    return this.logSize !== undefined || this.options.printk === true;
  }

  /** All that can run in the collection. */
  readonly called = lazy(() =>
    this.#reachOf([...this.programs.map(({ fn }) => fn.id), ...this.callees.map(({ callee }) => callee.name)]),
  );

  /** All that can run when this program or function does. */
  calledFrom(id: string): Reachable {
    const own = getOrCreate(this.#reaches, id, () => this.#reachOf([id]));
    return own.names.has('bpf_tail_call') ? this.called() : own;
  }

  #reachOf(roots: readonly string[]): Reachable {
    return reachOf(this.build.object, roots, this.targets);
  }

  image(codegen: CodegenOptions, mockMemory: MockMemoryMap | undefined): Image {
    const key = mockMemory ? JSON.stringify([mockMemory.fd, codegen]) : '';
    return getOrCreate(this.#images, key, () =>
      mockMemory ? this.#rewritten(codegen, mockMemory) : this.#finish(this.build.object, this.programs, []),
    );
  }

  #withCallers(
    codegen: CodegenOptions,
    fd: number,
  ): { object: BpfObject; sites: CallSites; callers: SelectedProgram[] } {
    if (this.callees.length === 0) return { object: this.build.object, sites: this.build.sites, callers: [] };
    const object = editable(this.build.object);
    const callers = this.callees.flatMap(({ callee, type }) => {
      const shape = Object.hasOwn(codegen.calls, callee.name) ? codegen.calls[callee.name] : PLAIN_CALL;
      addCaller(object, callee, shape ?? PLAIN_CALL, fd);
      return shape ? [{ fn: object.functions.get(callee.program)!, type, force: true }] : [];
    });
    return { object, sites: new CallSites(object, this.build.packs), callers };
  }

  #rewritten(codegen: CodegenOptions, mockMemory: MockMemoryMap): Image {
    const { object, sites, callers } = this.#withCallers(codegen, mockMemory.fd);
    const programs = [...this.programs, ...callers];
    const contextOf = (program: BpfFunction): ProgramContext =>
      contextOfType(programs.find(({ fn }) => fn === program)!.type);
    const request = { sites, targets: this.targets, programs: programs.map(({ fn }) => fn), codegen };
    const intercepted = intercept(object, request, { mockMemory, contextOf, kernelBtf });
    return this.#finish(intercepted.object, programs, intercepted.variants);
  }

  #finish(rewritten: BpfObject, programs: readonly SelectedProgram[], variants: readonly StubVariant[]): Image {
    const roots = programs.map(({ fn }) => fn);
    const printing = this.options.printk ? recordPrints(rewritten, roots, printMemory().fd) : rewritten;
    const object = fittedTo(standingIn(printing, programs), programs);
    if (object === this.build.object) return { bytes: this.build.bytes, object, programs, variants, relicensed: false };
    const copies: (number | undefined)[] = [Helper.PROBE_READ_KERNEL, Helper.PROBE_READ_KERNEL_STR];
    const relicensed =
      // The kernel wants the GPL of a tracer that follows its pointers, as it does of our probe reads.
      (this.rewrites || programs.some(({ type }) => isMadeUp(type) && !/^(tracing|lsm)$/.test(type.name))) &&
      !GPL_COMPATIBLE.test(licenceOf(object) ?? '') &&
      [...object.functions.values()].some(({ instructions }) =>
        instructions.some((one) => copies.includes(helperOf(one))),
      );
    if (relicensed) setLicence(object, 'GPL');
    return { bytes: writeObject(object), object, programs, variants, relicensed };
  }
}
