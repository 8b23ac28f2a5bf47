/** Loads the user's programs as they are written: with no stub, counter or stand-in. */
import type { LoadFailure, LoadedObject, MapOptions } from '../../kernel/load.js';
import type { BpfObject } from '../../object/model.js';
import { writeObject } from '../../object/write.js';
import { fittedTo } from '../plan/select-programs.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import type { Build } from '../source/source.js';
import { sendRequest } from './request.js';

/** `build` is the user's own. Gives the object that libbpf got too, by which a failure can be placed in the C. */
export function loadOriginal(
  build: Build,
  programs: readonly SelectedProgram[],
  maps: readonly MapOptions[],
  logLevel?: number,
): { object: BpfObject; outcome: LoadedObject | LoadFailure } {
  const object = fittedTo(build.object, programs);
  const bytes = object === build.object ? build.bytes : writeObject(object);
  return {
    object,
    outcome: sendRequest({ file: build.name, bytes, object, programs, maps, logLevel, mayLack: () => true }),
  };
}
