/** Takes out of an object whatever a run of it would do to the machine. Every object that is run passes through here. */
import { offersHelper } from '../../kernel/helper-support.js';
import { SharedMemory } from '../../kernel/memory.js';
import { perThread } from '../../kernel/per-thread.js';
import type { BpfObject } from '../../object/model.js';
import { writeObject } from '../../object/write.js';
import { HOST_MEMORY_SIZE, withoutActingCalls } from '../../rewrite/stand-in/host-effects.js';
import type { Build } from '../source/source.js';
import type { SelectedProgram } from './selected-program.js';

const memory = perThread('host effects', () => SharedMemory.create(HOST_MEMORY_SIZE));

/** Gives `object` itself if these programs have no such effect. */
export function withoutHostEffects(object: BpfObject, programs: readonly SelectedProgram[]): BpfObject {
  const types = new Map(programs.map(({ fn, type }) => [object.functions.get(fn.id)!, type]));
  return withoutActingCalls(object, [...types.keys()], {
    fd: () => memory().fd,
    offers: (program, helper) => offersHelper(types.get(program)!, helper),
  });
}

/** The same for a build whose programs are otherwise run as they are written. */
export function buildWithoutHostEffects(build: Build, programs: readonly SelectedProgram[]): Build {
  const object = withoutHostEffects(build.object, programs);
  return object === build.object ? build : { ...build, object, bytes: writeObject(object) };
}
