/**
 * A stand-in's verifier accepts things that a program's own would not. So the user's object is loaded once more as it
 * is, and attached to nothing.
 */
import { Errno } from '../../kernel/errno.js';
import { LibbpfError } from '../../kernel/load.js';
import type { LoadFailure, MapOptions } from '../../kernel/load.js';
import { HOOKS } from '../../kernel/program-types.js';
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import { mapsOf, variablesOf } from '../../object/declarations.js';
import { helperName } from '../../rewrite/helpers/helpers.js';
import { toHex } from '../../support/bytes.js';
import { BoundedMap, getOrCreate } from '../../support/memo.js';
import type { DataOptions } from '../common/options.js';
import { dataSectionsOf } from '../plan/plan.js';
import type { Plan } from '../plan/plan.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import { kernelFunction } from '../run/made-up/kernel-types.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import { mapOptionsFor } from './map-options.js';
import { loadOriginal } from './original.js';
import { verifierError } from './verifier-error.js';

/** Why programs went unchecked, by their names. */
export type Unchecked = ReadonlyMap<string, string>;

const NO_CALL =
  /(?:unknown func|invalid func|cannot use helper) \w+#(\d+)|calling kernel function (\w+) is not allowed/;
const NO_TARGET = /address of function .* cannot be found/;

/** The kinds of section that this kernel has turned away unread. Asking again costs libbpf tens of milliseconds. */
const unsupportedKinds = new Map<string, string>();
const kindOf = ({ fn, type, force }: SelectedProgram): string =>
  force ? type.name : fn.section.replace(/^\?|\/.*/gs, '');

/** Why a refusal says nothing about the program, if so. */
function skipReasonFor(plan: Plan, selected: SelectedProgram, { log, cause, errno }: LoadFailure): string | undefined {
  if (log.trim() === '') {
    const reason = `this kernel does not load ${kindOf(selected)} programs: ${cause}`;
    if (errno === Errno.EPERM) unsupportedKinds.set(kindOf(selected), reason);
    return reason;
  }
  const { text } = verifierMessageIn(log);
  if (NO_TARGET.test(text)) return `this kernel lacks the target of ${selected.fn.section}`;
  const [, helper, kfunc] = NO_CALL.exec(text) ?? [];
  const name = helper ? helperName(Number(helper)) : kfunc;
  const replaced = plan.targets.some((target) => target.name === name && target.role !== 'spy');
  const unused = name?.startsWith('bpf_') && !plan.called().names.has(name);
  return replaced || unused ? `this kernel does not offer ${name}() to ${kindOf(selected)} programs` : undefined;
}

/** What libbpf says when the kernel lacks something that the object names. */
function lackIn(error: unknown, programs: readonly SelectedProgram[]): { names: string[]; reason: string } {
  if (!(error instanceof LibbpfError) || !error.missing) throw error;
  const { kind, name, program, text } = error.missing;
  const named = programs.filter(({ fn }) => (program ? fn.name === program : fn.section.endsWith(`/${name}`)));
  if (kind === 'extern' || named.length === 0)
    return { names: programs.map(({ fn }) => fn.name), reason: `libbpf says: ${text}` };
  const { section } = named[0]!.fn;
  const reason = section.includes('/')
    ? `this kernel lacks the target of ${section}`
    : `its section, ${section}, names no target`;
  return { names: named.map(({ fn }) => fn.name), reason };
}

/** The attach types to try, where the kernel demands one and the section names none. */
const hooksToTry = ({ type }: SelectedProgram): number[] =>
  type.attachType === 0 && /^cgroup_sock(_addr|opt)$/.test(type.name) ? Object.values(HOOKS[type.name]!) : [];

function check(plan: Plan, programs: readonly SelectedProgram[], maps: readonly MapOptions[]): Unchecked {
  const { name: file, sites } = plan.source.plain();
  const unchecked = new Map<string, string>();
  const lacking = plan.targets.filter(
    ({ kind, role, name }) => kind === 'kfunc' && role === 'mock' && !kernelFunction(name),
  );
  for (const { name } of lacking)
    for (const caller of sites.leadingTo([name])) unchecked.set(caller, `this kernel lacks ${name}()`);
  const guesses = new Map(programs.map((selected) => [selected.fn.name, hooksToTry(selected)]));
  const firstFailures = new Map<string, LoadFailure>();
  for (;;) {
    for (const selected of programs) {
      const reason = unsupportedKinds.get(kindOf(selected));
      if (reason) unchecked.set(selected.fn.name, reason);
    }
    const left = programs.filter(({ fn }) => !unchecked.has(fn.name));
    if (left.length === 0) return unchecked;
    const typed = left.map((program) => {
      const attachType = guesses.get(program.fn.name)![0] ?? program.type.attachType;
      return { ...program, type: { ...program.type, attachType } };
    });
    let attempt: ReturnType<typeof loadOriginal>;
    try {
      attempt = loadOriginal(plan.source, typed, maps, { absentKfuncs: lacking });
    } catch (error) {
      const { names, reason } = lackIn(error, left);
      for (const name of names) unchecked.set(name, reason);
      continue;
    }
    const { object, outcome } = attempt;
    if (outcome.ok) {
      outcome.close();
      for (const { fn } of left.filter(({ fn }) => guesses.get(fn.name)!.length > 0))
        unchecked.set(fn.name, `its section, ${fn.section}, names no hook, and the kernel accepts it for one at least`);
      return unchecked;
    }
    const { program } = outcome;
    if (!guesses.has(program)) throw verifierError(file, object, outcome);
    const refusal = getOrCreate(firstFailures, program, () => outcome);
    guesses.get(program)!.shift();
    if (guesses.get(program)!.length > 0) continue;
    const skipReason = skipReasonFor(
      plan,
      left.find(({ fn }) => fn.name === program)!,
      refusal,
    );
    if (!skipReason) throw verifierError(file, object, refusal);
    unchecked.set(program, skipReason);
  }
}

const outcomes = new WeakMap<Plan, BoundedMap<string, Unchecked>>();
const NONE: Unchecked = new Map();

/** Throws a `VerifierError` for a program that the kernel refuses as its own type. */
export function checkOwnTypes(plan: Plan, data: DataOptions): Unchecked {
  const programs = plan.programs.filter(({ type }) => isMadeUp(type));
  if (programs.length === 0) return NONE;
  // Constants decide which code the verifier looks at, and so do the sizes of maps.
  const key = JSON.stringify(
    mapOptionsFor(plan, data).map(({ name, maxEntries, valueSize, initialValue }) =>
      initialValue && name.startsWith('.rodata') ? toHex(initialValue) : [maxEntries, valueSize],
    ),
  );
  return getOrCreate(
    getOrCreate(outcomes, plan, () => new BoundedMap(64)),
    key,
    () => check(plan, programs, originalMapOptions(plan, data)),
  );
}

/** Keeping a function as a real call may move variables, or keep some that the user's own build drops. */
function originalMapOptions(plan: Plan, data: DataOptions): MapOptions[] {
  const { object } = plan.source.plain();
  const [maps, variables] = [mapsOf(object), variablesOf(object)];
  const sections = dataSectionsOf(object);
  const among = <T>(given: Readonly<Record<string, T>> = {}, known: readonly { name: string }[]): Record<string, T> =>
    Object.fromEntries(Object.entries(given).filter(([name]) => known.some((one) => one.name === name)));
  return mapOptionsFor(
    { source: plan.source, maps, variables, sections: sections.map(({ name }) => name) },
    { variables: among(data.variables, variables), maps: among(data.maps, maps) },
  );
}
