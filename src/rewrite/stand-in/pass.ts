/**
 * The pass that lets a program run as a type that the kernel can test-run. The real context stays in the program's
 * hands, for the helpers that insist on one, and each use of it as memory goes to the made-up one, much as the kernel
 * itself rewrites the uses of a context. Loads through the kernel's typed pointers become probe reads, and stores
 * through them go to the maps that hold made-up memory.
 *
 * It comes last, so it treats stubs and callers like any other code.
 */
import { Assembler } from '../../object/assembler.js';
import { Linkage } from '../../object/btf-types.js';
import { calleesOf } from '../../object/call-graph.js';
import { prototypeOf } from '../../object/ctype-from-btf.js';
import { Binding } from '../../object/elf.js';
import { Code, inPlaceOf, withPrologue } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { editable } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { lazy } from '../../support/memo.js';
import { withSpareSlots } from '../stubs/frame.js';
import { Editor, isGlobal } from './editor.js';
import { REAL } from './context-memory.js';
import type { StandInEnvironment, StandInShape } from './context-memory.js';
import { pointersIn } from './pointers.js';
import { withMadeUpStorage } from './storage.js';

export interface Edits {
  /** By id, all functions that the program can reach. */
  readonly bodies: ReadonlyMap<string, Instruction[]>;
  readonly changed: Set<string>;
  /** The verifier would judge these by their prototypes, which name types that the stand-in does not have. */
  readonly madeStatic: ReadonlySet<string>;
}

/** Adds copies of the changed functions, since other programs may pass them other things. Gives the program's new body. */
export function withOwnCopies(object: BpfObject, program: BpfFunction, edits: Edits): Instruction[] {
  const { bodies, changed, madeStatic } = edits;
  for (const id of changed) {
    for (const caller of bodies.keys()) if (calleesOf(object.functions.get(caller)!).includes(id)) changed.add(caller);
  }
  const copyOf = (id: string): string => `${id}.for.${program.id}`;
  const bodyOf = (id: string): Instruction[] =>
    bodies
      .get(id)!
      .map((one) =>
        one.callee !== undefined && changed.has(one.callee) ? { ...one, callee: copyOf(one.callee) } : one,
      );
  for (const id of changed) {
    if (id === program.id) continue;
    const fn = object.functions.get(id)!;
    const declared = madeStatic.has(id) ? object.btf!.typeOf(fn.type!, 'func') : undefined;
    const type = declared ? object.btf!.add('func', declared.name, declared.type, Linkage.STATIC) : fn.type;
    const [name, instructions] = [copyOf(id), bodyOf(id)];
    object.functions.set(name, { ...fn, id: name, name, binding: Binding.LOCAL, visibility: 0, type, instructions });
  }
  return bodyOf(program.id);
}

const isVoid = ({ btf }: BpfObject, { type }: BpfFunction): boolean =>
  type !== undefined && prototypeOf(btf!, type).result.kind === 'void';

/** A struct_ops callback may return nothing, and no type that the kernel test-runs may. */
function withResult(object: BpfObject, program: BpfFunction, body: Instruction[]): Instruction[] {
  if (!isVoid(object, program)) return body;
  const { instructions: exit } = new Assembler().op('r0', '=', 0).exit();
  return body.flatMap((one) => (one.code === Code.EXIT ? inPlaceOf(one, exit) : one));
}

function standIn(object: BpfObject, program: BpfFunction, shape: StandInShape, environment: StandInEnvironment): void {
  const edits = {
    bodies: new Map<string, Instruction[]>(),
    changed: new Set([program.id]),
    madeStatic: new Set<string>(),
  };
  // A type that may not write to the kernel's structs may still write to what a mock gave it in place of a map's value.
  const fromMocks = lazy(() => pointersIn(object, program, { ...shape, follows: () => false }));
  let needsReal = false;
  for (const [fn, before] of pointersIn(object, program, shape)) {
    const mayWrite = (index: number): boolean =>
      shape.writes || fromMocks().get(fn)![index]![fn.instructions[index]!.dst]!.includes('kernel');
    const editor = new Editor(object, fn, shape, environment, mayWrite);
    const body = fn.instructions.flatMap((instruction, index) => {
      const edited = before[index] && editor.edit(index, before[index]);
      if (edited) edits.changed.add(fn.id);
      return edited ? inPlaceOf(instruction, edited) : instruction;
    });
    edits.bodies.set(fn.id, withSpareSlots(body, editor.spareSlots));
    needsReal ||= editor.needsReal;
    const typed = before[0]!.some((kinds) => kinds.includes('context') || kinds.includes('kernel'));
    if ((typed || (shape.allowsVoidGlobals && isVoid(object, fn))) && fn !== program && isGlobal(object, fn))
      [edits.madeStatic, edits.changed].forEach((set) => set.add(fn.id));
  }
  const prologue = new Assembler();
  if (needsReal) prologue.valueAddress('r2', environment.fd, REAL).store('r2', 0, 8, 'r1');
  const body = withResult(object, program, withOwnCopies(object, program, edits));
  const instructions = withPrologue(prologue.instructions, body);
  object.functions.set(program.id, { ...program, section: shape.section, instructions });
}

/** `shapes` are by the ids of the programs to change. */
export function withStandIns(
  original: BpfObject,
  shapes: ReadonlyMap<string, StandInShape>,
  environment: StandInEnvironment,
): BpfObject {
  const object = editable(withMadeUpStorage(original));
  for (const [id, shape] of shapes) standIn(object, object.functions.get(id)!, shape, environment);
  return object;
}
