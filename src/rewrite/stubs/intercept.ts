/**
 * The pass that sends calls to stubs. What a stub may do depends on the type of its program, so each function on the
 * way to one is copied for each type. The originals stay, and libbpf leaves out those that nothing calls.
 */
import { Assembler } from '../../object/assembler.js';
import { Linkage } from '../../object/btf-types.js';
import { mapsOf } from '../../object/declarations.js';
import { Binding } from '../../object/elf.js';
import type { ElfSymbol } from '../../object/elf.js';
import { Code, helperOf, inPlaceOf, withPrologue } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { TEXT, addFunction, editable } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { getOrCreate } from '../../support/memo.js';
import { calledBy } from '../analysis/call-sites.js';
import type { CallSites, Site } from '../analysis/call-sites.js';
import type { Environment, ProgramContext } from './environment.js';
import { flowOf } from '../analysis/flow.js';
import { usesArena } from './arena.js';
import { argumentsOnStack, contextSourceAt, passesUnset, placeOf } from './arguments-at.js';
import { callOfStub, notingPlace, withRegistersSet } from './call-code.js';
import type { SpareFrame } from './call-code.js';
import { assumePresent, weakenKfuncs } from './externs.js';
import { needsContext } from './features.js';
import { withSpareSlots } from './frame.js';
import { haltAfter } from './halting.js';
import { Helper } from '../helpers/helpers.js';
import { askedCode, mayHalt, returnedCode, stubCode } from './stub.js';
import type { Stub, StubSurroundings } from './stub.js';
import { answerSizeOf, describeTarget } from './variant.js';
import type { Target, StubVariant } from './variant.js';
import { Variants } from './variants.js';
import type { StubOptions } from './variants.js';

/** The circumstances in which a function runs. */
interface Scope {
  readonly context: ProgramContext;
  /** The targets whose fakes are running. A fake may call the function that it stands in for. */
  readonly faking: readonly string[];
}

interface GeneratedStub {
  readonly name: string;
  readonly target: Target;
  readonly body: (surroundings: StubSurroundings) => Instruction[];
}

const keyOf = ({ context, faking }: Scope): string => [context.key, ...faking].join('.');

/** Whether a stub records memory that the caller may have left for it to fill. */
const hasOutputs = ({ signature, target }: StubVariant): boolean =>
  signature.parameters.some(
    ({ capture }) =>
      ('writable' in capture && capture.writable) || (capture.as === 'copy' && target.pack !== undefined),
  );

class Interception {
  readonly result: BpfObject;
  readonly variants: Variants;
  readonly #object: BpfObject;
  readonly #sites: CallSites;
  readonly #fd: number;
  readonly #targets: readonly Target[];
  /** By what a call of them calls. */
  readonly #byCallee: ReadonlyMap<string, Target>;
  readonly #leading: Set<string>;
  /** A program is among the targets, so any tail call may lead to a stub. */
  readonly #notesTailCalls: boolean;
  readonly #copies = new Map<string, BpfFunction>();
  readonly #spareSlots = new Map<BpfFunction, number>();
  readonly #stubs = new Map<string, GeneratedStub>();
  /** The names of the stubs that may end the run. */
  readonly #halting = new Set<string>();
  readonly #programStubs: { program: BpfFunction; stub: Stub; target: Target }[] = [];

  constructor(object: BpfObject, sites: CallSites, targets: readonly Target[], variants: Variants, fd: number) {
    this.result = editable(object);
    this.variants = variants;
    this.#object = object;
    this.#sites = sites;
    this.#fd = fd;
    this.#targets = targets;
    const callees = ({ name, hooks }: Target): string[] => (hooks ? Object.values(hooks) : [name]);
    this.#byCallee = new Map(targets.flatMap((target) => callees(target).map((callee) => [callee, target] as const)));
    this.#notesTailCalls = targets.some(({ kind }) => kind === 'program');
    this.#leading = sites.leadingTo([...this.#byCallee.keys(), ...(this.#notesTailCalls ? ['bpf_tail_call'] : [])]);
  }

  program(program: BpfFunction, context: ProgramContext): void {
    const scope = { context, faking: [] };
    const target = this.#byCallee.get(program.id);
    if (target) {
      const choices = this.variants.choicesAt(undefined, target, context);
      const real = this.#realCall(target, undefined, scope);
      this.#programStubs.push({ program, target, stub: { choices, registers: 1, real, called: false, onStack: [] } });
    } else if (this.#leading.has(program.id)) {
      this.#keep(program, { ...program, instructions: this.#redirected(program, scope) });
    }
  }

  /** Writes the stubs, now that the size of each target's answers is known. */
  finish({ mockMemory }: Environment): void {
    const mapSymbol = (name: string): ElfSymbol => mapsOf(this.#object).find((map) => map.name === name)!.symbol;
    const surroundingsOf = (target: Target): StubSurroundings => {
      const answerSize = answerSizeOf(this.variants.of(target));
      return { mockMemory, mapSymbol, place: { fd: mockMemory.fd, mock: this.#targets.indexOf(target), answerSize } };
    };
    for (const { name, target, body } of this.#stubs.values()) {
      addFunction(this.result, { name, note: describeTarget(target), instructions: body(surroundingsOf(target)) });
    }
    for (const { program, stub, target } of this.#programStubs) {
      const [first, ...rest] = stubCode(stub, surroundingsOf(target));
      const line = program.instructions[0]!.line;
      this.result.functions.set(program.id, { ...program, instructions: [{ ...first!, line }, ...rest] });
    }
    haltAfter(this.result, [...this.#halting]);
    if (this.variants.all.some(hasOutputs)) this.#clearFrames();
  }

  #keep(original: BpfFunction, copy: BpfFunction): string {
    this.#copies.set(copy.id, original);
    this.result.functions.set(copy.id, copy);
    return copy.id;
  }

  /** The id of the function to call in this scope. */
  #inScope(id: string, scope: Scope): string {
    const fn = this.#object.functions.get(id)!;
    const isProgram = fn.section !== TEXT;
    const name = `${id}.${keyOf(scope)}`;
    if (!isProgram && !this.#leading.has(id)) return id;
    if (this.#copies.has(name)) return name;
    this.#copies.set(name, fn);
    // A program's body can be called as a static function, whatever its prototype.
    const { btf } = this.result;
    const type =
      isProgram && btf && fn.type
        ? btf.add('func', `${fn.name}__real`, btf.typeOf(fn.type, 'func').type, Linkage.STATIC)
        : fn.type;
    const instructions = this.#redirected(fn, scope);
    return this.#keep(fn, { id: name, name, section: TEXT, binding: Binding.LOCAL, visibility: 0, type, instructions });
  }

  #redirected(caller: BpfFunction, scope: Scope): Instruction[] {
    const frame: SpareFrame = { slots: 0, prologue: new Assembler() };
    const instructions = caller.instructions.flatMap((instruction, index) => {
      const called = calledBy(instruction);
      const target = called === undefined || scope.faking.includes(called) ? undefined : this.#byCallee.get(called);
      const site = { caller, index, instruction };
      if (target) return this.#toStub(site, target, scope, frame);
      if (this.#notesTailCalls && helperOf(instruction) === Helper.TAIL_CALL)
        return inPlaceOf(
          instruction,
          notingPlace(this.#fd, this.#placeOf(site)).callHelper(Helper.TAIL_CALL).instructions,
        );
      return instruction.callee === undefined
        ? instruction
        : { ...instruction, callee: this.#inScope(instruction.callee, scope) };
    });
    this.#spareSlots.set(caller, Math.max(frame.slots, this.#spareSlots.get(caller) ?? 0));
    const body = frame.passesUnset ? withRegistersSet(instructions, caller.section !== TEXT) : instructions;
    return withSpareSlots(withPrologue(frame.prologue.instructions, body), frame.slots);
  }

  #placeOf(site: Site): number {
    return this.variants.numberOfPlace(placeOf(this.#object, site));
  }

  #realCall(target: Target, instruction: Instruction | undefined, scope: Scope): Stub['real'] {
    const call = (id: string, scope: Scope): Instruction =>
      new Assembler().callFunction(this.#inScope(id, scope)).instructions[0]!;
    if (target.role === 'mock') return undefined;
    if (target.fake !== undefined) return call(target.fake, { ...scope, faking: [...scope.faking, target.name] });
    if (!instruction || instruction.callee !== undefined) return call(target.name, scope);
    // A tail call made by the stub would come back to the stub's caller.
    return helperOf(instruction) === Helper.TAIL_CALL ? 'caller' : instruction;
  }

  #registersAt(site: Site, { pack, prototype }: Target): number {
    if (pack !== undefined) return 1;
    const fixed = prototype.parameters.length;
    return prototype.variadic ? this.#sites.registersSet(site, fixed) : fixed;
  }

  #stubNamed(key: unknown[], target: Target, body: GeneratedStub['body']): string {
    const make = (): GeneratedStub => ({ name: `ebpftest_stub_${this.#stubs.size}`, target, body });
    return getOrCreate(this.#stubs, JSON.stringify([target.name, ...key]), make).name;
  }

  /** The stub for one of the two hooks of a spy that take no arguments of the call. */
  #hookStub(hook: string, target: Target, { context }: Scope): string {
    return this.#stubNamed([hook, context.key], target, ({ place, mockMemory }) => {
      const variants = this.variants.of(target);
      if (hook === target.hooks!.asked) return askedCode(variants, place);
      return returnedCode(this.variants.forResult(target, context), mockMemory);
    });
  }

  #toStub(site: Site, target: Target, scope: Scope, frame: SpareFrame): Instruction[] {
    const { instruction } = site;
    const { hooks } = target;
    const hook = hooks && instruction.callee;
    const isLeaving = hooks && hook === hooks.leave;
    const count = isLeaving ? Number(target.prototype.result.kind !== 'void') : target.prototype.parameters.length;
    frame.passesUnset ||= (!hooks || hook !== hooks.asked) && passesUnset(this.#sites, site, count);
    if (hooks && hook && (hook === hooks.asked || isLeaving))
      return [{ ...instruction, callee: this.#hookStub(hook, target, scope) }];

    const only = hooks && (hook === hooks.enter ? 'record' : 'answer');
    const choices = this.variants.choicesAt(site, target, scope.context);
    const features = only === 'record' ? [] : choices.map(({ variant }) => variant.features);
    const source = features.some(needsContext) ? contextSourceAt(this.#sites, site, target) : undefined;
    const writes = features.some(({ shapes }) => shapes.some((shape) => shape.writes.length > 0));
    const stub: Stub = {
      choices,
      only,
      registers: this.#registersAt(site, target),
      real: hooks ? undefined : this.#realCall(target, instruction, scope),
      called: instruction.code === Code.CALL,
      place: instruction.code === Code.CALL ? undefined : this.#placeOf(site),
      onStack: writes ? argumentsOnStack(this.#sites, site, target) : [],
      context: source?.of === 'call' ? source.parameter : source?.of,
    };
    const key = [keyOf(scope), { ...stub, real: undefined, choices: choices.map(({ variant }) => variant.id) }];
    const name = this.#stubNamed(key, target, (surroundings) => stubCode(stub, surroundings));
    if (mayHalt(stub)) this.#halting.add(name);
    if (!stub.called) return [{ ...instruction, callee: name }];
    const place = this.#placeOf(site);
    return inPlaceOf(instruction, callOfStub(name, stub, { place, fd: this.#fd, frame, source }));
  }

  /** An output that the caller left uninitialised would be recorded with whatever the kernel's stack held. */
  #clearFrames(): void {
    for (const [id, original] of this.#copies) {
      const copy = this.result.functions.get(id)!;
      const code = new Assembler();
      const frameSize = flowOf(this.#object, original).frameSize + 8 * this.#spareSlots.get(original)!;
      for (let offset = 8; offset <= frameSize; offset += 8) code.store('r10', -offset, 8, 0);
      this.result.functions.set(id, { ...copy, instructions: withPrologue(code.instructions, copy.instructions) });
    }
  }
}

export interface InterceptRequest {
  readonly sites: CallSites;
  readonly targets: readonly Target[];
  /** The programs that will be loaded. */
  readonly programs: readonly BpfFunction[];
  readonly codegen: StubOptions;
  /** The pointers inside structs to record through, such as `trip.tally`. */
  readonly follow?: readonly string[];
}

export function intercept(
  object: BpfObject,
  { sites, targets, programs, codegen, follow = [] }: InterceptRequest,
  environment: Environment,
): { object: BpfObject; variants: readonly StubVariant[] } {
  const variants = new Variants(object, sites, environment, codegen, follow);
  const interception = new Interception(object, sites, targets, variants, environment.mockMemory.fd);
  for (const program of programs) {
    const context = environment.contextOf(program);
    const hasArena = usesArena(object, program);
    interception.program(program, hasArena ? { ...context, key: `${context.key}.arena`, hasArena } : context);
  }
  variants.follower.checkAllFound();
  interception.finish(environment);
  assumePresent(interception.result, targets);
  weakenKfuncs(interception.result, targets);
  return { object: interception.result, variants: variants.all };
}
