/**
 * The user's original decides. The verifier accepts things around a stub or in a stand-in that it refuses in the
 * program as it is written, so wherever code is rewritten, the original must pass first.
 */
import type { MapOptions } from '../../kernel/load.js';
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import { reachableFrom } from '../../object/call-graph.js';
import { mapsOf, variablesOf } from '../../object/declarations.js';
import { Binding } from '../../object/elf.js';
import { Code } from '../../object/instruction.js';
import { kfuncsDeclaredBy } from '../../object/link-fixes.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { writeObject } from '../../object/write.js';
import { declaredFunctionsOf, withBodiesFor } from '../../rewrite/declared-bodies.js';
import { BoundedMap, getOrCreate } from '../../support/memo.js';
import { listOf } from '../../support/names.js';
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
import type { Verdict, VerdictRequest } from './original-verdict.js';
import { checkLicence } from './retry.js';
import { VerifierError } from './verifier-error.js';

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

const callersOf = (build: Build, programs: readonly SelectedProgram[], name: string): SelectedProgram[] =>
  programsNeeding(build.object, programs, { kind: 'symbol', name, program: undefined });

/** The verifier's words for a call that a global function's prototype does not allow. */
const BAD_ARGUMENTS = /^Caller passes invalid args into func#\d+(?: \('(.*)'\))?/m;

/** The verdict on the programs, where each function that is only declared has a stand-in for a body. */
function verdictWithBodies(request: VerdictRequest): Verdict {
  const { build } = request;
  const verdict = Object.create(null) as Verdict;
  const left = (): SelectedProgram[] => request.programs.filter(({ fn }) => !verdict[fn.name]);
  const declared = declaredFunctionsOf(build.object);
  for (const { name, obstacle } of declared) {
    for (const { fn } of obstacle ? callersOf(build, left(), name) : [])
      verdict[fn.name] = { reason: `${name}() is only declared, and ${obstacle}` };
  }
  const needed = declared.filter(({ name }) => callersOf(build, left(), name).length > 0);
  if (needed.length === 0) return Object.assign(verdict, verdictOn({ ...request, programs: left() }));

  const object = withBodiesFor(build.object, needed);
  const completed = { ...build, object, bytes: writeObject(object) };
  const names = listOf(needed.map(({ name }) => `${name}()`));
  const note =
    `${names} ${needed.length > 1 ? 'are' : 'is'} only declared, and the verifier assumes nothing of such a function, as of any global one. ` +
    'If the definition is __hidden, declare it so too, or link its file.';
  const advice = [request.advice ?? [], note].flat().join(' ');
  for (;;) {
    try {
      return Object.assign(verdict, verdictOn({ ...request, build: completed, programs: left(), advice }));
    } catch (error) {
      if (!(error instanceof VerifierError)) throw error;
      // The definition may take more than the declaration shows, as with __arg_trusted. Older kernels name no function.
      const refused = BAD_ARGUMENTS.exec(verifierMessageIn(error.log).text);
      const program = left().filter(({ fn }) => fn.name === error.program);
      const callee =
        refused &&
        needed.find(({ name }) => (refused[1] ?? name) === name && callersOf(build, program, name).length > 0);
      if (!callee) throw error;
      verdict[error.program] = {
        reason: `${callee.name}() is only declared, and the verifier cannot tell from that whether it takes these arguments`,
      };
    }
  }
}

function verify(plan: Plan, data: DataOptions): Unchecked {
  const build = plan.build.original();
  const unchecked = new Map<string, string>();
  const skipped = new Set<SelectedProgram>();
  const licenceUnknown = new Set<string>();
  const kfuncs = kfuncsDeclaredBy(build.object);
  for (const { name, kind, role } of plan.targets) {
    if (kind !== 'kfunc' || !kfuncs.includes(name) || role === 'spy' || kernelFunction(name)) continue;
    // A program that tests a weak kfunc's address loads without it, but the code that calls it goes unverified.
    const optional = build.object.symbols.some((symbol) => symbol.name === name && symbol.binding === Binding.WEAK);
    for (const program of callersOf(build, plan.programs, name)) {
      unchecked.set(program.fn.name, `this kernel lacks ${name}()`);
      const guarded = optional && testsAddressOf(build.object, program.fn, name);
      // An old libbpf leaves even the dead call in, and the kernel then wants the GPL for a kfunc that it lacks.
      if (guarded && !isUnderGpl(build.object)) licenceUnknown.add(program.fn.name);
      if (!guarded || licenceUnknown.has(program.fn.name)) skipped.add(program);
    }
  }
  const verdict = verdictWithBodies({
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
