/** Step two of a load: from a plan to the bytes that libbpf gets, by way of the passes in src/rewrite. */
import { contextAccessOf } from '../../kernel/contexts.js';
import { kernelBtf } from '../../kernel/kernel-btf.js';
import { perThread } from '../../kernel/per-thread.js';
import type { ProgramType } from '../../kernel/program-types.js';
import { helperOf } from '../../object/instruction.js';
import { licenceOf, setLicence } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { writeObject } from '../../object/write.js';
import { comparingCopies } from '../../rewrite/call/compared-copies.js';
import { Helper } from '../../rewrite/helpers/helpers.js';
import { recordMapUse } from '../../rewrite/journal.js';
import type { JournalOptions } from '../../rewrite/journal.js';
import { recordPrints } from '../../rewrite/printk.js';
import { withMadeUpStorage } from '../../rewrite/stand-in/storage.js';
import type { ProgramContext } from '../../rewrite/stubs/environment.js';
import { intercept } from '../../rewrite/stubs/intercept.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { dropPackedPrototypes } from '../../rewrite/stubs/packed-prototypes.js';
import type { StubVariant } from '../../rewrite/stubs/variant.js';
import type { StubOptions } from '../../rewrite/stubs/variants.js';
import { BoundedMap, getOrCreate } from '../../support/memo.js';
import { printMemory } from '../printk/records.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import { withCallers, withCallerEdits } from './callees.js';
import type { CallShapes } from './callees.js';
import { withoutHostEffects } from './host-effects.js';
import type { Plan } from './plan.js';
import { fittedTo } from './select-programs.js';
import type { SelectedProgram } from './selected-program.js';
import { standingIn } from './stand-in-type.js';

/** How generated code is fitted to the answers and calls that a test has made so far. It is plain data. */
export interface CodegenOptions extends StubOptions {
  readonly calls: CallShapes;
  /** The programs in which the code that clang made around a stub needs pointers compared by their copies. */
  readonly comparesCopies?: readonly string[];
  /** Present once the programs note the map entries that they touch. */
  readonly journal?: JournalOptions;
}

export const DEFAULT_CODEGEN: CodegenOptions = { features: {}, nonNullResults: [], calls: {} };

/** An object that is ready for libbpf. */
export interface Image {
  readonly bytes: Uint8Array;
  readonly object: BpfObject;
  readonly programs: readonly SelectedProgram[];
  readonly variants: readonly StubVariant[];
  /** It holds code that the user did not write. */
  readonly rewritten: boolean;
}

type Rewritten = Pick<Image, 'object' | 'programs' | 'variants'>;

const GPL_COMPATIBLE = /^(GPL( v2| and additional rights)?|Dual (BSD|MIT|MPL)\/GPL)$/;
const PROBE_READS: readonly (number | undefined)[] = [Helper.PROBE_READ_KERNEL, Helper.PROBE_READ_KERNEL_STR];

function contextOfType(type: ProgramType): ProgramContext {
  const { name, context: tag, maxResult } = type;
  return { key: `${name}${maxResult ?? ''}`, tag, maxResult, access: () => contextAccessOf(type) };
}

function withStubs(plan: Plan, codegen: CodegenOptions, mockMemory: MockMemoryMap): Rewritten {
  const { object, sites, callers } = withCallers(plan.build, plan.callees, codegen.calls, mockMemory.fd);
  const programs = [...plan.programs, ...callers];
  const contextOf = (program: BpfFunction): ProgramContext =>
    contextOfType(programs.find(({ fn }) => fn === program)!.type);
  const request = {
    sites,
    targets: plan.targets,
    programs: programs.map(({ fn }) => fn),
    codegen,
    follow: plan.options.follow,
  };
  const stubbed = intercept(object, request, { mockMemory, contextOf, kernelBtf });
  dropPackedPrototypes(stubbed.object, plan.build.packs.keys());
  for (const name of codegen.comparesCopies ?? []) {
    const fn = stubbed.object.functions.get(name)!;
    stubbed.object.functions.set(name, { ...fn, instructions: comparingCopies(stubbed.object, fn) });
  }
  return { ...stubbed, object: withCallerEdits(stubbed.object, plan.callees, codegen.calls), programs };
}

export const hasMadeUpInput = ({ programs, callees }: Plan): boolean =>
  [...programs, ...callees].some(({ type }) => isMadeUp(type));

export const isUnderGpl = (object: BpfObject): boolean => GPL_COMPATIBLE.test(licenceOf(object) ?? '');

/** Whether generated code has probe reads, which the object's own licence does not allow. */
function needsGpl(plan: Plan, object: BpfObject, programs: readonly SelectedProgram[]): boolean {
  // A tracing or LSM program must be under the GPL anyway, so its stand-in's probe reads are no reason.
  const hasOurReads =
    plan.rewrites || programs.some(({ type }) => isMadeUp(type) && !/^(tracing|lsm)$/.test(type.name));
  return (
    hasOurReads &&
    !isUnderGpl(object) &&
    [...object.functions.values()].some(({ instructions }) =>
      instructions.some((one) => PROBE_READS.includes(helperOf(one))),
    )
  );
}

function makeImage(plan: Plan, codegen: CodegenOptions, mockMemory: MockMemoryMap | undefined, only?: string): Image {
  const { build } = plan;
  const stubbed: Rewritten = mockMemory
    ? withStubs(plan, codegen, mockMemory)
    : { object: build.object, programs: plan.programs, variants: [] };
  const { variants } = stubbed;
  const wanted = stubbed.programs.filter(({ fn }) => only === undefined || fn.name === only);
  const roots = wanted.map(({ fn }) => fn);
  const printing = plan.options.printk ? recordPrints(stubbed.object, roots, printMemory().fd) : stubbed.object;
  // Every image of a plan has the same maps, also one that lacks the programs which need these.
  const lacksStorage = hasMadeUpInput(plan) && !wanted.some(({ type }) => isMadeUp(type));
  const stored = lacksStorage ? withMadeUpStorage(printing) : printing;
  const { object: standIns, programs } = standingIn(stored, wanted, build.object);
  const runnable = withoutHostEffects(standIns, programs);
  const loaded = programs.map(({ fn }) => fn);
  const edited = codegen.journal ? recordMapUse(runnable, loaded, codegen.journal) : runnable;
  const rewritten = edited !== build.object;
  const object = fittedTo(edited, programs);
  if (object === build.object) return { bytes: build.bytes, object, programs, variants, rewritten };
  if (needsGpl(plan, object, programs) || (edited !== runnable && !isUnderGpl(object))) setLicence(object, 'GPL');
  return { bytes: writeObject(object), object, programs, variants, rewritten };
}

const images = perThread('images', () => new WeakMap<Plan, BoundedMap<string, Image>>());

/** `mockMemory` is missing where the plan has no `logSize`. With `only`, that one program is to be loaded. */
export function imageOf(
  plan: Plan,
  codegen: CodegenOptions,
  mockMemory: MockMemoryMap | undefined,
  only?: string,
): Image {
  const key = mockMemory || codegen.journal ? JSON.stringify([mockMemory?.fd, codegen, only]) : '';
  const own = getOrCreate(images(), plan, () => new BoundedMap<string, Image>(32));
  return getOrCreate(own, key, () => makeImage(plan, codegen, mockMemory, only));
}
