/**
 * The user's original decides. The verifier accepts things around a stub or in a stand-in that it refuses in the
 * program as it is written, so wherever code is rewritten, the original must pass first.
 */
import type { MapOptions } from '../../kernel/load.js';
import { reachableFrom } from '../../object/call-graph.js';
import { mapsOf, variablesOf } from '../../object/declarations.js';
import { Binding } from '../../object/elf.js';
import { Code } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { BoundedMap, getOrCreate } from '../../support/memo.js';
import type { DataOptions } from '../common/options.js';
import { DEFAULT_CODEGEN, imageOf, isUnderGpl } from '../plan/image.js';
import { dataSectionsOf } from '../plan/plan.js';
import type { Plan } from '../plan/plan.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import { kernelFunction } from '../run/made-up/kernel-types.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import type { Build } from '../source/source.js';
import { programsNeeding } from './kernel-lacks.js';
import { mapOptionsFor } from './map-options.js';
import { verdictOn, verifiedPartOf } from './original-verdict.js';
import { checkLicence } from './retry.js';

/** Why programs went unchecked, by their names. */
export type Unchecked = ReadonlyMap<string, string>;

const AS_WRITTEN =
  'That is the program as it is written, with nothing mocked. If it is meant for another kernel, test it on that one, or skip this check with load({ checkOriginal: false }).';

/** A build for mocks may place variables elsewhere, or keep more of them, so the original gets options of its own. */
function originalMapOptions(plan: Plan, { object }: Build, data: DataOptions): MapOptions[] {
  const [maps, variables] = [mapsOf(object), variablesOf(object)];
  const sections = dataSectionsOf(object);
  const among = <T>(given: Readonly<Record<string, T>> = {}, known: readonly { name: string }[]): Record<string, T> =>
    Object.fromEntries(Object.entries(given).filter(([name]) => known.some((one) => one.name === name)));
  return mapOptionsFor(
    { source: plan.source, maps, variables, sections: sections.map(({ name }) => name) },
    { variables: among(data.variables, variables), maps: among(data.maps, maps) },
  );
}

function verify(plan: Plan, data: DataOptions): Unchecked {
  const build = plan.build.original();
  const unchecked = new Map<string, string>();
  const skipped = new Set<SelectedProgram>();
  const licenceUnknown = new Set<string>();
  for (const { name, kind, role } of plan.targets) {
    if (kind !== 'kfunc' || role === 'spy' || kernelFunction(name)) continue;
    // A program that tests a weak kfunc's address loads without it, but the code that calls it goes unverified.
    const optional = build.object.symbols.some((symbol) => symbol.name === name && symbol.binding === Binding.WEAK);
    for (const program of programsNeeding(build.object, plan.programs, { kind: 'symbol', name, program: undefined })) {
      unchecked.set(program.fn.name, `this kernel lacks ${name}()`);
      const guarded = optional && testsAddressOf(build.object, program.fn, name);
      // An old libbpf leaves even the dead call in, and the kernel then wants the GPL for a kfunc that it lacks.
      if (guarded && !isUnderGpl(build.object)) licenceUnknown.add(program.fn.name);
      if (!guarded || licenceUnknown.has(program.fn.name)) skipped.add(program);
    }
  }
  const verdict = verdictOn({
    build,
    programs: plan.programs.filter((program) => !skipped.has(program)),
    maps: originalMapOptions(plan, build, data),
    excuses: ({ call }) =>
      call === undefined ||
      !plan.called().names.has(call) ||
      plan.targets.some(({ name, role }) => name === call && role !== 'spy'),
    advice: plan.targets.length > 0 ? AS_WRITTEN : undefined,
  });
  for (const [name, { reason }] of Object.entries(verdict)) unchecked.set(name, reason);
  checkLicence(
    plan,
    data,
    [...unchecked.keys()].filter((name) => !licenceUnknown.has(name)),
  );
  return unchecked;
}

function testsAddressOf(object: BpfObject, { id }: BpfFunction, kfunc: string): boolean {
  return reachableFrom(object, [object.functions.get(id)!]).some(({ instructions }) =>
    instructions.some(({ code, symbol }) => symbol?.name === kfunc && code !== Code.CALL),
  );
}

/** Whether the kernel gets anything but the user's own code. */
const isRewritten = (plan: Plan): boolean =>
  plan.rewrites ||
  plan.programs.some(({ type }) => isMadeUp(type)) ||
  imageOf(plan, DEFAULT_CODEGEN, undefined).rewritten;

const outcomes = new WeakMap<Plan, BoundedMap<string, Unchecked>>();
const NONE: Unchecked = new Map();

/** Throws a `VerifierError` for a program that the kernel refuses as it is written. */
export function verifyOriginal(plan: Plan, data: DataOptions): Unchecked {
  if (plan.programs.length === 0 || !isRewritten(plan)) return NONE;
  if (data.checkOriginal === false)
    return new Map(plan.programs.map(({ fn }) => [fn.name, 'the option checkOriginal is false']));
  const own = getOrCreate(outcomes, plan, () => new BoundedMap<string, Unchecked>(64));
  return getOrCreate(own, verifiedPartOf(mapOptionsFor(plan, data)), () => verify(plan, data));
}

/** "The verifier accepts f() as it is written, but not with …", unless that could not be checked. */
export function refusedOnlyWith(program: string, unchecked: Unchecked, what: string): string {
  const reason = unchecked.get(program);
  return reason === undefined
    ? `The verifier accepts ${program}() as it is written, but not with ${what}.`
    : `The verifier refuses ${program}() with ${what}. It may refuse it as it is written too, which was not checked: ${reason}.`;
}
