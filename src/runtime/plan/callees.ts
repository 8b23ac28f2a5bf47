/** The functions named in `call`, and the generated programs that call them. */
import type { LoadOptions } from '../../api/spec.js';
import { isPassedInMemory, isReturnedInMemory } from '../../compile/passes/call/entries.js';
import { kernelBtf } from '../../kernel/kernel-btf.js';
import { reachableFrom } from '../../object/call-graph.js';
import type { Instruction } from '../../object/instruction.js';
import { editable } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { CallSites } from '../../rewrite/analysis/call-sites.js';
import { flowOf } from '../../rewrite/analysis/flow.js';
import type { Flow } from '../../rewrite/analysis/flow.js';
import { arenaUsedBy } from '../../rewrite/arenas.js';
import { isArenaCast, withoutArenaCasts } from '../../rewrite/call/arena-casts.js';
import { REGISTERS, addCaller, callerOf, mapsGiven } from '../../rewrite/call/caller.js';
import type { CallShape } from '../../rewrite/call/caller.js';
import { comparingCopies } from '../../rewrite/call/compared-copies.js';
import { mayLoadEgress, readingMadeUpEgress } from '../../rewrite/stand-in/egress.js';
import { captureOf } from '../../rewrite/stubs/capture.js';
import { alignUp } from '../../support/bytes.js';
import type { Callee } from '../call/callee.js';
import { typesOf } from '../call/callee-types.js';
import type { Definition } from '../call/definition.js';
import { parameterPointers } from '../call/pointers.js';
import { likelyShape } from '../call/prepared-call.js';
import { programTypeFor, servesDevmap } from './caller-type.js';
import { contextMemory } from '../run/made-up/context-memory.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import type { Build, Source } from '../source/source.js';
import type { SelectedProgram } from './selected-program.js';

export interface PlannedCallee extends Callee {
  /** What its program is built for until the first call. */
  readonly likelyShape: CallShape | undefined;
}

/** By function. With `null`, the program that calls it is left out until the first call shows its arguments. */
export type CallShapes = Readonly<Record<string, CallShape | null>>;

const STACK_SIZE = 512;
/** The verifier rounds each frame up to this, or to half of it. */
const FRAME_STEP = 32;

const mayWriteThrough = ({ storesThrough, handsOn }: Flow, index: number): boolean =>
  storesThrough.has(`parameter:${index}`) || storesThrough.has('computed') || handsOn.has(`parameter:${index}`);

export function planCallee(source: Source, build: Build, definition: Definition, options: LoadOptions): PlannedCallee {
  const { object } = build;
  const { name, prototype, origins, entries, direct } = definition;
  const flows = entries.map(({ id }) => flowOf(object, object.functions.get(id)!));
  const types = typesOf(source, build, definition);
  const pointers = parameterPointers(prototype, origins);
  const inRegisters = direct || prototype.parameters.length + Number(isReturnedInMemory(prototype.result)) <= REGISTERS;
  const parameters = prototype.parameters.map(({ name, type }, index) => ({
    name,
    type,
    pointer: pointers[index],
    inMemory: !direct && isPassedInMemory(type),
    onlyRead: inRegisters && !flows.some((flow) => mayWriteThrough(flow, index)),
    written: inRegisters && flows.some(({ storesThrough }) => storesThrough.has(`parameter:${index}`)),
  }));
  const { type, packetContext } = programTypeFor(build, definition, parameters, types, options);
  const program = callerOf(name);
  const context = { key: type.name, tag: undefined, maxResult: undefined, access: () => undefined };
  const code = reachableFrom(
    object,
    entries.map(({ id }) => object.functions.get(id)!),
  );
  const instructions = code.flatMap((fn) => fn.instructions);
  const usesArena = code.some((fn) => arenaUsedBy(object, fn));
  // A struct_ops program's fields that this kernel lacks are known only once its code has been relocated.
  const relocate = isMadeUp(type) && type.name === 'struct_ops' ? type.layout().relocate : undefined;
  if (relocate) for (const one of instructions) relocate(one);
  const ownStack = Math.max(...flows.map(({ frameSize }) => alignUp(frameSize, FRAME_STEP)));
  const callee: Callee = {
    name,
    program,
    section: type.name,
    type,
    packetContext,
    parameters,
    resultType: prototype.result,
    result: captureOf(prototype.result, { object, environment: { kernelBtf }, context, maps: [], packed: !direct }),
    direct,
    entries,
    types: relocate ? typesOf(source, build, definition, true) : types,
    usesArena,
    castsPointers: !usesArena && instructions.some(isArenaCast),
    readsEgress: type.name === 'xdp' && instructions.some(mayLoadEgress) && servesDevmap(build, definition, options),
    freeStack: STACK_SIZE - FRAME_STEP - ownStack - (inRegisters ? 0 : 8 * (parameters.length + 1)),
  };
  return { ...callee, likelyShape: likelyShape(callee) };
}

/** The ids of the functions through which the test calls. */
export const entriesIn = (callees: readonly Callee[]): string[] =>
  callees.flatMap(({ entries }) => entries.map(({ id }) => id));

/** Missing while the callee has no program. */
export const loadedShape = (callee: PlannedCallee, shapes: CallShapes): CallShape | undefined =>
  Object.hasOwn(shapes, callee.name) ? (shapes[callee.name] ?? undefined) : callee.likelyShape;

/** The names of the maps that the loaded programs hand to their functions. */
export const mapsGivenTo = (callees: readonly PlannedCallee[], shapes: CallShapes): string[] =>
  callees.flatMap((callee) => loadedShape(callee, shapes) ?? []).flatMap(mapsGiven);

/**
 * Edits the code that only the generated programs run. This makes copies of functions, whose calls a mock would miss, so
 * it comes after the stubs.
 */
export function withCallerEdits(original: BpfObject, callees: readonly PlannedCallee[], shapes: CallShapes): BpfObject {
  let object = original;
  for (const callee of callees) {
    const edit = (body: (object: BpfObject, program: BpfFunction) => Instruction[]): void => {
      if (object === original) object = editable(original);
      const program = object.functions.get(callee.program)!;
      object.functions.set(program.id, { ...program, instructions: body(object, program) });
    };
    if (callee.readsEgress) edit((object, program) => readingMadeUpEgress(object, program, contextMemory));
    if (callee.castsPointers) edit(withoutArenaCasts);
    if (loadedShape(callee, shapes)?.comparesCopies) edit(comparingCopies);
  }
  return object;
}

/** The object with a generated program for each callee. `fd` is that of the memory that holds the arguments. */
export function withCallers(
  build: Build,
  callees: readonly PlannedCallee[],
  shapes: CallShapes,
  fd: number,
): { object: BpfObject; sites: CallSites; callers: SelectedProgram[] } {
  if (callees.length === 0) return { object: build.object, sites: build.sites, callers: [] };
  const object = editable(build.object);
  const callers = callees.flatMap((callee) => {
    const shape = loadedShape(callee, shapes);
    // A program that is not loaded still shows that what the function calls can be mocked.
    const unloaded = { entry: callee.entries[0]!.id, words: [], frames: [], stores: [], checked: 0, lead: false };
    addCaller(object, callee, shape ?? unloaded, fd);
    return shape ? [{ fn: object.functions.get(callee.program)!, type: callee.type, force: true }] : [];
  });
  return { object, sites: new CallSites(object, build.packs), callers };
}
