/**
 * The pass that lets a program run as a type that the kernel can test-run. The real context stays in the program's
 * hands, for the helpers that insist on one, and each use of it as memory goes to the made-up one, much as the kernel
 * itself rewrites the uses of a context. Loads through the kernel's typed pointers become probe reads.
 *
 * It comes last, so it treats stubs and callers like any other code.
 */
import { Assembler } from '../../object/assembler.js';
import { Linkage } from '../../object/btf-types.js';
import { calleesOf } from '../../object/call-graph.js';
import { Binding } from '../../object/elf.js';
import { inPlaceOf, withPrologue } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { editable } from '../../object/model.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { withSpareSlots } from '../stubs/frame.js';
import { Editor, isGlobal } from './editor.js';
import { REAL } from './context-memory.js';
import type { StandInEnvironment, StandInShape } from './context-memory.js';
import { pointersIn } from './pointers.js';

function standIn(object: BpfObject, program: BpfFunction, shape: StandInShape, environment: StandInEnvironment): void {
  const bodies = new Map<string, Instruction[]>();
  const changed = new Set([program.id]);
  /** The verifier would judge these by their prototypes, which name types that the stand-in does not have. */
  const madeStatic = new Set<string>();
  let needsReal = false;
  for (const [fn, before] of pointersIn(object, program, shape)) {
    const editor = new Editor(object, fn, shape, environment);
    const body = fn.instructions.flatMap((instruction, index) => {
      const edited = before[index] && editor.edit(index, before[index]);
      if (edited) changed.add(fn.id);
      return edited ? inPlaceOf(instruction, edited) : instruction;
    });
    bodies.set(fn.id, withSpareSlots(body, editor.spareSlots));
    needsReal ||= editor.needsReal;
    const typed = before[0]!.some((kinds) => kinds.includes('context') || kinds.includes('kernel'));
    if (typed && fn !== program && isGlobal(object, fn)) [madeStatic, changed].forEach((set) => set.add(fn.id));
  }
  for (const id of changed) {
    for (const caller of bodies.keys()) if (calleesOf(object.functions.get(caller)!).includes(id)) changed.add(caller);
  }

  // Other programs may pass the same functions other things, so each has its own copies.
  const copyOf = (id: string): string => `${id}.for.${program.id}`;
  for (const id of changed) {
    const fn = object.functions.get(id)!;
    const instructions = bodies
      .get(id)!
      .map((one) =>
        one.callee !== undefined && changed.has(one.callee) ? { ...one, callee: copyOf(one.callee) } : one,
      );
    if (fn === program) {
      const prologue = new Assembler();
      if (needsReal) prologue.valueAddress('r2', environment.fd, REAL).store('r2', 0, 8, 'r1');
      const { section } = shape;
      object.functions.set(id, { ...fn, section, instructions: withPrologue(prologue.instructions, instructions) });
      continue;
    }
    const declared = madeStatic.has(id) ? object.btf!.typeOf(fn.type!, 'func') : undefined;
    const type = declared ? object.btf!.add('func', declared.name, declared.type, Linkage.STATIC) : fn.type;
    const name = copyOf(id);
    object.functions.set(name, { ...fn, id: name, name, binding: Binding.LOCAL, visibility: 0, type, instructions });
  }
}

/** `shapes` are by the ids of the programs to change. */
export function withStandIns(
  original: BpfObject,
  shapes: ReadonlyMap<string, StandInShape>,
  environment: StandInEnvironment,
): BpfObject {
  const object = editable(original);
  for (const [id, shape] of shapes) standIn(object, object.functions.get(id)!, shape, environment);
  return object;
}
