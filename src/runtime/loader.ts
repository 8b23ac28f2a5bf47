/** Gets a plan past the verifier, or finds out whose fault it is. */
import { loadObject, programWish } from '../kernel/load.js';
import type { LoadedObject, MapWish, Refusal } from '../kernel/load.js';
import { isPointerResult, lentTypeOf } from '../rewrite/abilities.js';
import type { Scratchpad } from '../rewrite/scratchpad.js';
import type { Target, Variant } from '../rewrite/variant.js';
import { EbpftestError } from '../support/errors.js';
import { listOf } from '../support/names.js';
import { coreTypesFor } from './core-types.js';
import { isMadeUp, standInNote } from './made-up/stand-ins.js';
import { Plan, UNTUNED } from './plan.js';
import type { Image, PlanOptions, Tuning } from './plan.js';
import { mapWishes } from './settings.js';
import type { Settings } from './settings.js';
import { verifierError } from './verifier-error.js';
import type { VerifierError } from './verifier-error.js';

export interface Loaded {
  readonly tuning: Tuning;
  readonly image: Image;
  readonly kernel: LoadedObject;
}

export interface Refused {
  readonly image: Image;
  readonly refusal: Refusal;
}

export function tryLoad(
  plan: Plan,
  tuning: Tuning,
  pad: Scratchpad | undefined,
  maps: readonly MapWish[],
): Loaded | Refused {
  const image = plan.image(tuning, pad);
  const programs = image.programs.map(({ fn, type, force }) =>
    isMadeUp(type) ? programWish(fn.name, type.standIn, true) : programWish(fn.name, type, force),
  );
  const btf = coreTypesFor(image.object);
  const outcome = loadObject({ bytes: image.bytes, name: plan.source.name, programs, maps, btf });
  return 'log' in outcome ? { image, refusal: outcome } : { tuning, image, kernel: outcome };
}

export const errorFor = (plan: Plan, { image, refusal }: Refused, blame?: string): VerifierError =>
  verifierError(plan.source.name, image.object, refusal, blame ?? standInNote(image.programs, refusal));

const mayBeTrusted = ({ signature, target }: Variant): boolean =>
  target.role === 'mock' &&
  (signature.result.as === 'scalar' ||
    isPointerResult(signature.result) ||
    signature.parameters.some(({ capture }) => lentTypeOf(capture)));

/** The sets of mocks to try with pointers that are never null and numbers that are constants, the smallest first. */
function trustingSets({ variants }: Image): string[][] {
  const names = [...new Set(variants.filter(mayBeTrusted).map(({ target }) => target.name))];
  if (names.length > 4)
    return [...names.map((name) => [name]), ...names.map((name) => names.filter((other) => other !== name)), names];
  const subsets = names.reduce<string[][]>((sets, name) => [...sets, ...sets.map((set) => [...set, name])], [[]]);
  return subsets.slice(1).sort((a, b) => a.length - b.length);
}

function search(plan: Plan, pad: Scratchpad | undefined, maps: readonly MapWish[]): Loaded | Refused {
  const from = (tuning: Tuning): Loaded | Refused => {
    const outcome = tryLoad(plan, tuning, pad, maps);
    const deferred =
      'refusal' in outcome && plan.callees.find(({ callee }) => callee.program === outcome.refusal.program);
    // A function may count on what its callers know of its arguments. It is then verified for each call.
    return deferred ? from({ ...tuning, calls: { ...tuning.calls, [deferred.callee.name]: null } }) : outcome;
  };
  const first = from(UNTUNED);
  if ('kernel' in first) return first;
  for (const trusting of trustingSets(first.image)) {
    const outcome = from({ ...UNTUNED, trusting });
    if ('kernel' in outcome) return outcome;
  }
  return first;
}

/** How the kernel refuses the same spec with other options, if it does. */
function refusalWith(
  plan: Plan,
  options: PlanOptions,
  settings: Settings,
  pad: Scratchpad | undefined,
): Refused | undefined {
  try {
    const other = new Plan(plan.source, options);
    const variables = Object.entries(settings.variables ?? {}).filter(([name]) =>
      other.variables.some((known) => known.name === name),
    );
    const outcome = search(
      other,
      other.rewrites ? pad : undefined,
      mapWishes(other, { ...settings, variables: Object.fromEntries(variables) }),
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

function adviceFor({ log }: Refusal, targets: readonly Target[]): string {
  const end = log.slice(-1000);
  if (/^R[1-5] !read_ok$/m.test(end)) return ADVICE.unset;
  const ofTheCall = /holding a lock|combined stack size|call stack of/.test(end);
  return !ofTheCall && targets.some(({ role }) => role === 'mock') ? ADVICE.answer : ADVICE.call;
}

function blame(plan: Plan, refused: Refused, settings: Settings, pad: Scratchpad | undefined): VerifierError {
  const { program } = refused.refusal;
  const plain = { programs: [program], types: plan.options.types, logSize: plan.logSize };
  const { printk } = plan.options;
  const own = plan.targets.length > 0 || printk ? refusalWith(plan, plain, settings, undefined) : refused;
  if (own) return errorFor(plan, own);
  if (printk && !refusalWith(plan, { ...plan.options, printk: false }, settings, pad)) {
    const verdict = `The verifier accepts ${program}() as it is written, but not with the option printk.`;
    return errorFor(plan, refused, `${verdict}\n${ADVICE.printk}`);
  }
  const guilty = plan.targets.filter(
    ({ name, role, fake }) =>
      plan.targets.length > 1 &&
      refusalWith(plan, { ...plain, [role]: fake ? { [name]: fake } : [name] }, settings, pad),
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
function checkLicence(plan: Plan, settings: Settings): void {
  for (const { fn } of plan.programs) {
    const refused = refusalWith(plan, { programs: [fn.name], types: plan.options.types }, settings, undefined);
    if (refused && /\bGPL\b/.test(refused.refusal.log.slice(-1000))) throw errorFor(plan, refused);
  }
  // Other values in constants can leave other code for the verifier to look at.
  plan.licenceChecked = !settings.variables;
}

export function firstLoad(plan: Plan, settings: Settings, pad: Scratchpad | undefined): Loaded {
  const maps = mapWishes(plan, settings);
  const known = plan.accepted && tryLoad(plan, plan.accepted, pad, maps);
  const outcome = known && 'kernel' in known ? known : search(plan, pad, maps);
  if ('refusal' in outcome) throw blame(plan, outcome, settings, pad);
  try {
    if (outcome.image.relicensed && (settings.variables || !plan.licenceChecked)) checkLicence(plan, settings);
  } catch (error) {
    outcome.kernel.close();
    throw error;
  }
  plan.accepted = outcome.tuning;
  return outcome;
}
