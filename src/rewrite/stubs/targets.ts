/** Turns the names in `mock`, `spy` and `fake` into targets, and refuses those that a stub could not stand in for. */
import type { Btf } from '../../object/btf.js';
import { inlinedInto, reachableFrom } from '../../object/call-graph.js';
import { prototypeOf } from '../../object/ctype-from-btf.js';
import type { Prototype } from '../../object/ctype-from-btf.js';
import { tagOf } from '../../object/ctype.js';
import type { CType, IntegerType } from '../../object/ctype.js';
import { mapsOf } from '../../object/declarations.js';
import { Binding } from '../../object/elf.js';
import { helperOf, isPacketLoad } from '../../object/instruction.js';
import { isProgram, programsOf, sourceNameOf } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { EbpftestError } from '../../support/errors.js';
import { listOf, suggestion } from '../../support/names.js';
import type { CallSites, Packs } from '../analysis/call-sites.js';
import type { Environment } from './environment.js';
import { Helper, helperNumber, helperPrototype } from '../helpers/helpers.js';
import {
  callsIgnoringResult,
  changedParameters,
  dropsResult,
  namesOf,
  neverWritesThrough,
  resultRangeOf,
} from '../analysis/optimised.js';
import { entryOf } from './variant.js';
import type { Target } from './variant.js';

const PROG_ARRAY = 3;

/** An object, and what is known of how it was made. */
export interface AnalysedObject {
  /** The file's name, for messages. */
  readonly name: string;
  readonly object: BpfObject;
  readonly sites: CallSites;
  readonly packs: Packs;
  /** The programs that were left out of the build. */
  readonly omitted?: ReadonlySet<string>;
  /** Only for C source. */
  readonly source?: {
    functions(): readonly string[];
    /** The functions that its C calls or takes the address of, whatever clang makes of that. */
    usedBy(name: string): readonly string[];
    /** The same build, but where it would call this program directly, it calls the extern `marker`. */
    markingCallsOf(program: string): { object: BpfObject; marker: string };
    /** Whether it is a real call in the user's own build. */
    isCalled(name: string): boolean;
  };
}

/** What the test asks for, and what is known of it from the C. */
export type TargetRequest = Omit<Target, 'kind' | 'prototype' | 'pack' | 'resultRange' | 'unwritable'>;

export const WEAK_OR_SOURCE = 'Open the C file instead of the object, or declare the function __weak.';
export const NOT_LOADED =
  'no loaded program calls it, unless by way of a function that is mocked. Add its caller to the option programs, or leave it out.';
export const BY_CALL = 'To test the function itself, name it in `call`.';
export const NO_STACK = `The program leaves too little of its 512 bytes of stack for the call of a stub. ${BY_CALL}`;
export const VERBS = { mock: 'mock', spy: 'spy on', fake: 'fake' };

/** Throws `Cannot <action>: <reason>`. */
export type Refuse = (reason: string) => never;

export function refuser(action: string): Refuse {
  return (reason) => {
    throw new EbpftestError('ERR_CANNOT_MOCK', `Cannot ${action}: ${reason}`);
  };
}

/** The one function of this name, with its prototype. */
export function functionNamed(
  { name: file, object, source, sites }: AnalysedObject,
  name: string,
  refuse: Refuse,
  others = false,
): [BpfFunction, Prototype] {
  const [fn, duplicate] = [...object.functions.values()].filter((fn) => fn.name === name);
  if (!fn && source?.functions().includes(name))
    refuse('it is inlined and has a section of its own, where libbpf takes no subprogram. Remove its section.');
  if (!fn) {
    const known = [...(source?.functions() ?? object.functions.keys()), ...(others ? sites.called : [])];
    const inlined = source
      ? ''
      : `\nA static function that clang inlined or dropped is not in the object. ${WEAK_OR_SOURCE}`;
    refuse(`${file} has no such function. ${suggestion(name, known)}${inlined}`);
  }
  if (duplicate) refuse(`${file} has several static functions of that name. Rename one, or open its C file.`);
  if (!object.btf) refuse(`${file} has no BTF, so its parameters are unknown. Build it with -g.`);
  if (fn.type === undefined)
    refuse(
      `${file} has BTF that ties no prototype to its code, as from an older gcc. Open the C file, or build it with clang.`,
    );
  return [fn, prototypeOf(object.btf!, fn.type)];
}

/** A pack has a slot for each parameter that clang passes, and it passes nothing for an empty struct. */
export function checkParameters(
  { object, sites, packs }: AnalysedObject,
  fn: BpfFunction,
  prototype: Prototype,
  refuse: Refuse,
): void {
  if (prototype.parameters.some(({ type }) => type.size === 0)) refuse('one of its parameters has no size.');
  const reason = packs.has(fn.id) || isProgram(fn) ? undefined : changedParameters(object, fn, sites);
  if (reason) refuse(`${reason}.\n${WEAK_OR_SOURCE}`);
}

const ENDS_PROGRAM =
  'it is inlined, and ends the program with a tail call or a packet load, which as a real call it could not.';

function endsProgram({ source }: AnalysedObject, fn: BpfFunction): boolean {
  const ends = fn.instructions.some((one) => helperOf(one) === Helper.TAIL_CALL || isPacketLoad(one));
  return ends && source !== undefined && !isProgram(fn) && !source.isCalled(fn.name);
}

function checkSubprogram(
  subject: AnalysedObject,
  fn: BpfFunction,
  { role, dwarf }: TargetRequest,
  refuse: Refuse,
): void {
  const { name: file, object, source } = subject;
  const copy = [...object.functions.values()].find((other) => other !== fn && sourceNameOf(other) === fn.name);
  if (copy) {
    refuse(
      `clang made a copy of it, ${copy.name}, for calls with constant arguments, and a stub would miss those.\n` +
        (source ? 'Choose a function that calls it.' : 'Open the C file instead of the object.'),
    );
  }
  const inlined = fn.binding === Binding.WEAK ? [] : inlinedInto(object, fn);
  if (!reachableFrom(object, programsOf(object)).includes(fn)) {
    if (subject.omitted?.size) refuse(NOT_LOADED);
    if (source) refuse(`no program in ${file} calls it. To run it from the test, name it in \`call\`.`);
    const cause =
      inlined.length > 0
        ? `because clang inlined it into ${namesOf(inlined)}`
        : 'because clang inlined it, or it is unused';
    refuse(`nothing in ${file} calls it, ${cause}.\n${WEAK_OR_SOURCE}`);
  }
  if (inlined.length > 0)
    refuse(`clang inlined it into ${namesOf(inlined)}, so a stub would miss those calls.\n${WEAK_OR_SOURCE}`);
  const hosts = dwarf?.().find((facts) => facts.inlinedInto)?.inlinedInto;
  if (hosts) {
    const where = hosts.length > 0 ? `into ${listOf([...new Set(hosts)].map((host) => `${host}()`))}` : 'somewhere';
    refuse(`clang inlined it ${where}, so a stub would miss those calls.\n${WEAK_OR_SOURCE}`);
  }
  if (role === 'spy' && endsProgram(subject, fn)) refuse(`${ENDS_PROGRAM} Mock it, or spy on bpf_tail_call.`);
}

function functionTarget(
  subject: AnalysedObject,
  request: TargetRequest,
  refuse: Refuse,
): Omit<Target, keyof TargetRequest> {
  const { name: file, object, sites, packs } = subject;
  const [fn, prototype] = functionNamed(subject, entryOf(request), refuse, true);
  if (isProgram(fn)) {
    if (!mapsOf(object).some(({ type }) => type === PROG_ARRAY))
      refuse(`it is a program, and ${file} has no program array to reach it by a tail call.`);
    if (prototype.parameters.length > 1) refuse('it is a program with more than one parameter.');
    return { kind: 'program', prototype, pack: undefined, unwritable: [] };
  }
  checkSubprogram(subject, fn, request, refuse);
  checkParameters(subject, fn, prototype, refuse);
  const ignoring = callsIgnoringResult(object, fn, sites).map(({ caller }) => caller);
  if (ignoring.length > 0)
    refuse(
      `${namesOf(ignoring)} never reads its result, which clang may have carried in as a constant.\n${WEAK_OR_SOURCE}`,
    );
  if (request.dwarf?.().some(({ changedPrototype }) => changedPrototype))
    refuse(`clang dropped or replaced one of its parameters, or its result.\n${WEAK_OR_SOURCE}`);
  const unwritable = prototype.parameters.map((_, index) =>
    neverWritesThrough(object, fn, index)
      ? `the real ${fn.name}() never writes there, so clang may have let its callers assume that nothing does. ${WEAK_OR_SOURCE}`
      : undefined,
  );
  return {
    kind: 'function',
    // From C, a stub is passed only the named parameters.
    prototype: { ...prototype, variadic: prototype.variadic && !subject.source },
    resultRange: resultRangeOf(object, fn, sites),
    pack: packs.get(fn.id),
    unwritable,
  };
}

/** An object's BTF gives no names to the parameters of a function that is only declared. */
function kfuncPrototype(
  { object }: AnalysedObject,
  { name, declaredNames }: TargetRequest,
  environment: Pick<Environment, 'kernelBtf'>,
  refuse: Refuse,
): Prototype {
  const id = object.btf?.find(name, 'func') ?? refuse('the object has no BTF for it. Build it with -g.');
  const own = prototypeOf(object.btf!, id);
  const kernel = environment.kernelBtf();
  const known = kernel?.find(name, 'func');
  const declared = declaredNames?.() ?? [];
  const names =
    known !== undefined
      ? prototypeOf(kernel!, known).parameters.map((parameter) => parameter.name)
      : declared.length === own.parameters.length
        ? declared
        : [];
  return {
    ...own,
    parameters: own.parameters.map((parameter, index) => ({
      ...parameter,
      name: names[index] ?? parameter.name,
    })),
  };
}

function checkFake(subject: AnalysedObject, target: Target, refuse: Refuse): void {
  const withFake: Refuse = (reason) => refuse(`${target.fake}() cannot stand in for it: ${reason}`);
  const [fn, prototype] = functionNamed(subject, target.fake!, withFake);
  const spell = ({ result, parameters }: Prototype): string =>
    `${result.name} (${parameters.map(({ type }) => type.name).join(', ')})`;
  // A helper's `void *` may be any pointer, and typedefs make no difference.
  const same = (a: CType, b: CType): boolean =>
    a.kind === 'pointer' && b.kind === 'pointer'
      ? target.kind === 'helper' || (a.target().size === b.target().size && tagOf(a.target()) === tagOf(b.target()))
      : a.kind === b.kind &&
        a.size === b.size &&
        tagOf(a) === tagOf(b) &&
        (a as IntegerType).signed === (b as IntegerType).signed;
  const [wanted, given] = [target.prototype, prototype].map(({ result, parameters }) => [
    result,
    ...parameters.map(({ type }) => type),
  ]);
  if (wanted!.length !== given!.length || !wanted!.every((type, i) => same(type, given![i]!))) {
    withFake(`it is ${spell(prototype)}, and ${target.name}() is ${spell(target.prototype)}.`);
  }
  if (fn.name === target.name || (isProgram(fn) && target.kind !== 'program'))
    withFake('it must be another function, and no program.');
  if (endsProgram(subject, fn) && target.kind !== 'program') withFake(ENDS_PROGRAM);
  checkParameters(subject, fn, prototype, withFake);
  if (dropsResult(subject.object, fn)) withFake(`clang dropped its result.\n${WEAK_OR_SOURCE}`);
}

function targetOf(
  subject: AnalysedObject,
  request: TargetRequest,
  environment: Pick<Environment, 'kernelBtf'>,
): Target {
  const { name: file, object, sites } = subject;
  const { name, role } = request;
  const refuse = refuser(`${VERBS[role]} ${name}()`);
  const helper = object.functions.has(name) ? undefined : helperNumber(name);
  const external = helper !== undefined || (!object.functions.has(name) && sites.of(name).length > 0);
  let target: Target;
  if (external) {
    const reachable = reachableFrom(object, [
      ...programsOf(object),
      ...[object.functions.get(request.fake ?? '') ?? []].flat(),
    ]);
    if (!sites.of(name).some(({ caller }) => reachable.includes(caller)))
      refuse(subject.omitted?.size ? NOT_LOADED : `no program in ${file} calls it.`);
    const tables = (): (Btf | undefined)[] => [environment.kernelBtf(), object.btf];
    const prototype = helper ? helperPrototype(helper, tables) : kfuncPrototype(subject, request, environment, refuse);
    target = { ...request, kind: helper ? 'helper' : 'kfunc', prototype, pack: undefined, unwritable: [] };
  } else {
    target = { ...request, ...functionTarget(subject, request, refuse) };
  }
  if (role === 'fake') checkFake(subject, target, refuse);
  return target;
}

export function targetsOf(
  subject: AnalysedObject,
  requests: readonly TargetRequest[],
  environment: Pick<Environment, 'kernelBtf'>,
): Target[] {
  return requests.map((request) => targetOf(subject, request, environment));
}
