/**
 * The pass that sends calls to stubs. What a stub may do depends on the type of its program, so each function on the
 * way to one is copied for each type. The originals stay, and libbpf leaves out those that nothing calls.
 */
import { Assembler, register } from '../../object/assembler.js';
import { Linkage } from '../../object/btf-types.js';
import { Binding } from '../../object/elf.js';
import { Code, helperOf, inPlaceOf, withPrologue } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { TEXT, addFunction, editable } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { getOrCreate } from '../../support/memo.js';
import { calledBy } from '../analysis/call-sites.js';
import type { CallSites, Site } from '../analysis/call-sites.js';
import type { Environment, ProgramContext } from './environment.js';
import { flowOf } from '../analysis/flow.js';
import { spareSlot, withSpareSlots } from './frame.js';
import { Helper } from '../helpers/helpers.js';
import { stubCode } from './stub.js';
import type { Stub } from './stub.js';
import { answerSizeOf } from './variant.js';
import type { Target, StubVariant } from './variant.js';
import { Variants } from './variants.js';
import type { StubOptions } from './variants.js';

/** The circumstances in which a function runs. */
interface Scope {
  readonly context: ProgramContext;
  /** The targets whose fakes are running. A fake may call the function that it stands in for. */
  readonly faking: readonly string[];
}

/** The registers of a tail call's arguments, which its caller saves while a spy records them. */
const KEPT = [1, 2, 3];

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
  readonly #targets: ReadonlyMap<string, Target>;
  readonly #leading: Set<string>;
  readonly #copies = new Map<string, BpfFunction>();
  /** The functions that save a tail call's arguments on their stack. */
  readonly #keeping = new Set<BpfFunction>();
  readonly #stubs = new Map<string, { name: string; stub: Stub; target: Target }>();
  readonly #programStubs: { program: BpfFunction; stub: Stub; target: Target }[] = [];

  constructor(object: BpfObject, sites: CallSites, targets: readonly Target[], variants: Variants) {
    this.result = editable(object);
    this.variants = variants;
    this.#object = object;
    this.#sites = sites;
    this.#targets = new Map(targets.map((target) => [target.name, target]));
    this.#leading = sites.leadingTo(this.#targets.keys());
  }

  program(program: BpfFunction, context: ProgramContext): void {
    const scope = { context, faking: [] };
    const target = this.#targets.get(program.id);
    if (target) {
      const choices = this.variants.choicesAt(undefined, target, context);
      this.#programStubs.push({
        program,
        target,
        stub: { choices, registers: 1, real: this.#realCall(target, undefined, scope) },
      });
    } else if (this.#leading.has(program.id)) {
      this.#keep(program, { ...program, instructions: this.#redirected(program, scope) });
    }
  }

  /** Writes the stubs, now that the size of each target's answers is known. */
  finish({ mockMemory }: Environment): void {
    const targets = [...this.#targets.values()];
    const bodyOf = (stub: Stub, target: Target): Instruction[] =>
      stubCode(stub, mockMemory, {
        fd: mockMemory.fd,
        mock: targets.indexOf(target),
        answerSize: answerSizeOf(this.variants.of(target)),
      });
    const noteOn = (target: Target): string => `the ${target.role} of ${target.name}()`;
    for (const { name, stub, target } of this.#stubs.values()) {
      addFunction(this.result, { name, note: noteOn(target), instructions: bodyOf(stub, target) });
    }
    for (const { program, stub, target } of this.#programStubs) {
      const [first, ...rest] = bodyOf(stub, target);
      const line = program.instructions[0]!.line;
      this.result.functions.set(program.id, { ...program, instructions: [{ ...first!, line }, ...rest] });
    }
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
    const instructions = caller.instructions.flatMap((instruction, index) => {
      const called = calledBy(instruction);
      const target = called === undefined || scope.faking.includes(called) ? undefined : this.#targets.get(called);
      if (target) return this.#toStub({ caller, index, instruction }, target, scope);
      return instruction.callee === undefined
        ? instruction
        : { ...instruction, callee: this.#inScope(instruction.callee, scope) };
    });
    return withSpareSlots(instructions, this.#spareSlotsOf(caller));
  }

  #spareSlotsOf(fn: BpfFunction): number {
    return this.#keeping.has(fn) ? KEPT.length : 0;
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

  #toStub(site: Site, target: Target, scope: Scope): Instruction[] {
    const { instruction, caller } = site;
    const choices = this.variants.choicesAt(site, target, scope.context);
    const stub = {
      choices,
      registers: this.#registersAt(site, target),
      real: this.#realCall(target, instruction, scope),
    };
    const key = JSON.stringify([keyOf(scope), stub.registers, choices.map(({ variant }) => variant.id)]);
    const { name } = getOrCreate(this.#stubs, key, () => ({ name: `ebpftest_stub_${this.#stubs.size}`, stub, target }));
    if (instruction.code !== Code.CALL) return [{ ...instruction, callee: name }];

    const code = new Assembler();
    if (stub.real !== 'caller') return inPlaceOf(instruction, code.callFunction(name).instructions);
    this.#keeping.add(caller);
    KEPT.forEach((number, i) => code.store('r10', spareSlot(i), 8, register(number)));
    code.callFunction(name).unless('r0', '!=', 0, () => {
      KEPT.forEach((number, i) => code.load(register(number), 8, 'r10', spareSlot(i)));
      code.callHelper(Helper.TAIL_CALL);
    });
    return inPlaceOf(instruction, code.op('r0', '=', -2).instructions);
  }

  /** An output that the caller left uninitialised would be recorded with whatever the kernel's stack held. */
  #clearFrames(): void {
    for (const [id, original] of this.#copies) {
      const copy = this.result.functions.get(id)!;
      const code = new Assembler();
      const frameSize = flowOf(this.#object, original).frameSize + 8 * this.#spareSlotsOf(original);
      for (let offset = 8; offset <= frameSize; offset += 8) code.store('r10', -offset, 8, 0);
      this.result.functions.set(id, { ...copy, instructions: withPrologue(code.instructions, copy.instructions) });
    }
  }
}

/** A kfunc that no call is left to need not exist in this kernel. */
export function weakenKfuncs(object: BpfObject, targets: readonly Target[]): void {
  const replaced = new Set(
    targets.filter(({ kind, role }) => kind === 'kfunc' && role === 'mock').map(({ name }) => name),
  );
  if (replaced.size === 0) return;
  const weak = new Map(
    object.symbols
      .filter(({ name, section }) => !section && replaced.has(name))
      .map((symbol) => [symbol, { ...symbol, binding: Binding.WEAK }]),
  );
  object.symbols = object.symbols.map((symbol) => weak.get(symbol) ?? symbol);
  for (const fn of object.functions.values()) {
    const instructions = fn.instructions.map((one) =>
      one.symbol && weak.has(one.symbol) ? { ...one, symbol: weak.get(one.symbol) } : one,
    );
    object.functions.set(fn.id, { ...fn, instructions });
  }
}

export interface InterceptRequest {
  readonly sites: CallSites;
  readonly targets: readonly Target[];
  /** The programs that will be loaded. */
  readonly programs: readonly BpfFunction[];
  readonly codegen: StubOptions;
}

export function intercept(
  object: BpfObject,
  { sites, targets, programs, codegen }: InterceptRequest,
  environment: Environment,
): { object: BpfObject; variants: readonly StubVariant[] } {
  const interception = new Interception(object, sites, targets, new Variants(object, sites, environment, codegen));
  for (const program of programs) interception.program(program, environment.contextOf(program));
  interception.finish(environment);
  weakenKfuncs(interception.result, targets);
  return { object: interception.result, variants: interception.variants.all };
}
