/** Loads the user's programs as they are written: with no stub, counter or stand-in. */
import type { MapOptions } from '../../kernel/load.js';
import type { LoadFailure, LoadedObject } from '../../kernel/load.js';
import { editable } from '../../object/model.js';
import type { BpfObject } from '../../object/model.js';
import { writeObject } from '../../object/write.js';
import { weakenKfuncs } from '../../rewrite/stubs/intercept.js';
import type { Target } from '../../rewrite/stubs/variant.js';
import { fittedTo } from '../plan/select-programs.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import type { Source } from '../source/source.js';
import { sendRequest } from './request.js';

export interface OriginalOptions {
  readonly logLevel?: number;
  /** Mocked kfuncs that this kernel lacks. libbpf would refuse the whole object for one, unless it is weak. */
  readonly absentKfuncs?: readonly Target[];
}

/** Gives the object that libbpf got too, by which a failure can be placed in the C. */
export function loadOriginal(
  source: Source,
  programs: readonly SelectedProgram[],
  maps: readonly MapOptions[],
  { logLevel, absentKfuncs = [] }: OriginalOptions = {},
): { object: BpfObject; outcome: LoadedObject | LoadFailure } {
  const plain = source.plain();
  const whole = absentKfuncs.length > 0 ? editable(plain.object) : plain.object;
  weakenKfuncs(whole, absentKfuncs);
  const object = fittedTo(whole, programs);
  const bytes = object === plain.object ? plain.bytes : writeObject(object);
  return { object, outcome: sendRequest({ file: source.name, bytes, object, programs, maps, logLevel }) };
}
