/** What to say first where the verifier refuses a program for a field, or a helper, that this kernel has for no program. */
import type { LoadFailure } from '../../kernel/load.js';
import { reachableFrom } from '../../object/call-graph.js';
import { helperOf } from '../../object/instruction.js';
import type { BpfObject } from '../../object/model.js';
import { helperName, helperNumber } from '../../rewrite/helpers/helpers.js';
import { listOf } from '../../support/names.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import { lackIn } from './kernel-lacks.js';

/** The verifier's own words would blame the program. `programs` are those of the load. */
export function lackAdvice(
  object: BpfObject,
  programs: readonly SelectedProgram[],
  failure: LoadFailure,
): string | undefined {
  const lack = lackIn(failure);
  if (!lack) return undefined;
  const { call, reason } = lack;
  if (call === undefined)
    return `${reason.replace('this', 'This')}. Test the code that needs it on another kernel, or leave it out with the option programs.`;
  const needing = programs
    .flatMap(({ fn }) => object.functions.get(fn.id) ?? [])
    .filter((fn) =>
      reachableFrom(object, [fn]).some(({ instructions }) =>
        instructions.some((one) => helperOf(one) !== undefined && helperName(helperOf(one)!) === call),
      ),
    )
    .map(({ name }) => `${name}()`);
  if (needing.length === 0) return undefined;
  const [verb, them] = needing.length === 1 ? ['needs', 'it'] : ['need', 'them'];
  const lead = `${listOf(needing)} ${verb} it. Leave ${them} out with the option programs`;
  if (helperNumber(call) === undefined) return `This kernel lacks ${call}. ${lead}.`;
  return `This kernel lacks ${call}(). ${lead}, or mock it: load({ mock: ['${call}'] }).`;
}
