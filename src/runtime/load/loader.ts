/** Gets a plan past the verifier, or finds out whose fault it is. */
import { loadObject, programOptionsFor } from '../../kernel/load.js';
import type { LoadedObject, MapOptions, LoadFailure } from '../../kernel/load.js';
import { isPointerResult, outPointeeOf } from '../../rewrite/stubs/features.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import type { Target, StubVariant } from '../../rewrite/stubs/variant.js';
import { EbpftestError } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
import { coreTypesFor } from './core-btf.js';
import { isMadeUp, standInNote } from '../plan/stand-in-type.js';
import { Plan, DEFAULT_CODEGEN } from '../plan/plan.js';
import type { Image, PlanOptions, CodegenOptions } from '../plan/plan.js';
import { mapOptionsFor } from './map-options.js';
import type { DataOptions } from './map-options.js';
import { verifierError } from './verifier-error.js';
import type { VerifierError } from './verifier-error.js';

export interface Loaded {
  readonly codegen: CodegenOptions;
  readonly image: Image;
  readonly kernel: LoadedObject;
}

export interface FailedLoad {
  readonly image: Image;
  readonly refusal: LoadFailure;
}

export function tryLoad(
  plan: Plan,
  codegen: CodegenOptions,
  mockMemory: MockMemoryMap | undefined,
  maps: readonly MapOptions[],
): Loaded | FailedLoad {
  const image = plan.image(codegen, mockMemory);
  const programs = image.programs.map(({ fn, type, force }) =>
    isMadeUp(type) ? programOptionsFor(fn.name, type.standIn, true) : programOptionsFor(fn.name, type, force),
  );
  const btf = coreTypesFor(image.object);
  const outcome = loadObject({ bytes: image.bytes, name: plan.source.name, programs, maps, btf });
  return 'log' in outcome ? { image, refusal: outcome } : { codegen, image, kernel: outcome };
}

export const errorFor = (plan: Plan, { image, refusal }: FailedLoad, blame?: string): VerifierError =>
  verifierError(plan.source.name, image.object, refusal, blame ?? standInNote(image.programs, refusal));

const mayBeNonNull = ({ signature, target }: StubVariant): boolean =>
  target.role === 'mock' &&
  (signature.result.as === 'scalar' ||
    isPointerResult(signature.result) ||
    signature.parameters.some(({ capture }) => outPointeeOf(capture)));

/** The sets of mocks to try with pointers that are never null and numbers that are constants, the smallest first. */
function nonNullSets({ variants }: Image): string[][] {
  const names = [...new Set(variants.filter(mayBeNonNull).map(({ target }) => target.name))];
  if (names.length > 4)
    return [...names.map((name) => [name]), ...names.map((name) => names.filter((other) => other !== name)), names];
  const subsets = names.reduce<string[][]>((sets, name) => [...sets, ...sets.map((set) => [...set, name])], [[]]);
  return subsets.slice(1).sort((a, b) => a.length - b.length);
}

function search(plan: Plan, mockMemory: MockMemoryMap | undefined, maps: readonly MapOptions[]): Loaded | FailedLoad {
  const from = (codegen: CodegenOptions): Loaded | FailedLoad => {
    const outcome = tryLoad(plan, codegen, mockMemory, maps);
    const deferred =
      'refusal' in outcome && plan.callees.find(({ callee }) => callee.program === outcome.refusal.program);
    // A function may count on what its callers know of its arguments. It is then verified for each call.
    return deferred ? from({ ...codegen, calls: { ...codegen.calls, [deferred.callee.name]: null } }) : outcome;
  };
  const first = from(DEFAULT_CODEGEN);
  if ('kernel' in first) return first;
  for (const nonNullResults of nonNullSets(first.image)) {
    const outcome = from({ ...DEFAULT_CODEGEN, nonNullResults });
    if ('kernel' in outcome) return outcome;
  }
  return first;
}

/** How the kernel refuses the same spec with other options, if it does. */
function refusalWith(
  plan: Plan,
  options: PlanOptions,
  settings: DataOptions,
  mockMemory: MockMemoryMap | undefined,
): FailedLoad | undefined {
  try {
    const other = new Plan(plan.source, options);
    const variables = Object.entries(settings.variables ?? {}).filter(([name]) =>
      other.variables.some((known) => known.name === name),
    );
    const outcome = search(
      other,
      other.rewrites ? mockMemory : undefined,
      mapOptionsFor(other, { ...settings, variables: Object.fromEntries(variables) }),
    );
    if ('refusal' in outcome) return outcome;
    outcome.kernel.close();
  } catch (error) {
    // Such as a kfunc that this kernel lacks, which only its mock makes up for.
    if (!(error instanceof EbpftestError)) throw error;
  }
  return undefined;
}

const ADVICE = {
  answer:
    'A stub cannot give the verifier what it learnt from the real code, such as the bounds of a result or of a packet, ' +
    'or a kernel reference. Spy on the function, fake it in C, or mock its caller.',
  call: 'A stub is a call, with its frame and its stack, where the program may have no room for one or hold a lock. Mock its caller.',
  unset: 'The caller passes a variable that it has not set, which only an inlined call allows. Give it a first value.',
  printk:
    'It adds a call to each bpf_printk, where the program may have no room for one. Mock bpf_trace_printk instead.',
};

function adviceFor({ log }: LoadFailure, targets: readonly Target[]): string {
  const end = log.slice(-1000);
  if (/^R[1-5] !read_ok$/m.test(end)) return ADVICE.unset;
  const ofTheCall = /holding a lock|combined stack size|call stack of/.test(end);
  return !ofTheCall && targets.some(({ role }) => role === 'mock') ? ADVICE.answer : ADVICE.call;
}

function blame(
  plan: Plan,
  refused: FailedLoad,
  settings: DataOptions,
  mockMemory: MockMemoryMap | undefined,
): VerifierError {
  const { program } = refused.refusal;
  const plain = { programs: [program], types: plan.options.types, logSize: plan.logSize };
  const { printk } = plan.options;
  const own = plan.targets.length > 0 || printk ? refusalWith(plan, plain, settings, undefined) : refused;
  if (own) return errorFor(plan, own);
  if (printk && !refusalWith(plan, { ...plan.options, printk: false }, settings, mockMemory)) {
    const verdict = `The verifier accepts ${program}() as it is written, but not with the option printk.`;
    return errorFor(plan, refused, `${verdict}\n${ADVICE.printk}`);
  }
  const guilty = plan.targets.filter(
    ({ name, role, fake }) =>
      plan.targets.length > 1 &&
      refusalWith(plan, { ...plain, [role]: fake ? { [name]: fake } : [name] }, settings, mockMemory),
  );
  const named = guilty.length > 0 ? guilty : plan.targets;
  const list = listOf(named.map(({ name, role }) => `the ${role} ${role === 'spy' ? 'on' : 'of'} ${name}()`));
  const advice = adviceFor(refused.refusal, named);
  return errorFor(
    plan,
    refused,
    `The verifier accepts ${program}() as it is written, but not with ${list}.\n${advice}`,
  );
}

/** Our code may need the GPL where the user's has no right to it. The kernel must still hold that against the user's. */
function checkLicence(plan: Plan, settings: DataOptions): void {
  for (const { fn } of plan.programs) {
    const refused = refusalWith(plan, { programs: [fn.name], types: plan.options.types }, settings, undefined);
    if (refused && /\bGPL\b/.test(refused.refusal.log.slice(-1000))) throw errorFor(plan, refused);
  }
  // Other values in constants can leave other code for the verifier to look at.
  plan.licenceChecked = !settings.variables;
}

export function firstLoad(plan: Plan, settings: DataOptions, mockMemory: MockMemoryMap | undefined): Loaded {
  const maps = mapOptionsFor(plan, settings);
  const known = plan.accepted && tryLoad(plan, plan.accepted, mockMemory, maps);
  const outcome = known && 'kernel' in known ? known : search(plan, mockMemory, maps);
  if ('refusal' in outcome) throw blame(plan, outcome, settings, mockMemory);
  try {
    if (outcome.image.relicensed && (settings.variables || !plan.licenceChecked)) checkLicence(plan, settings);
  } catch (error) {
    outcome.kernel.close();
    throw error;
  }
  plan.accepted = outcome.codegen;
  return outcome;
}
