/** Loads a spec again with other options, to learn which of them the verifier objects to. */
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { EbpftestError } from '../../support/errors.js';
import type { DataOptions } from '../common/options.js';
import { isUnderGpl } from '../plan/image.js';
import { Plan } from '../plan/plan.js';
import type { PlanOptions } from '../plan/plan.js';
import { mapOptionsFor } from './map-options.js';
import { errorFor } from './request.js';
import type { FailedLoad } from './request.js';
import { searchCodegen } from './search.js';

/** How the kernel refuses the same spec with other options, if it does. */
export function failureWith(
  plan: Plan,
  options: PlanOptions,
  data: DataOptions,
  mockMemory: MockMemoryMap | undefined,
): FailedLoad | undefined {
  try {
    const other = new Plan(plan.source, options);
    const variables = Object.entries(data.variables ?? {}).filter(([name]) =>
      other.variables.some((known) => known.name === name),
    );
    const outcome = searchCodegen(
      other,
      other.rewrites ? mockMemory : undefined,
      mapOptionsFor(other, { ...data, variables: Object.fromEntries(variables) }),
    );
    if (!outcome.ok) return outcome;
    outcome.kernel.close();
  } catch (error) {
    // Such as a kfunc that this kernel lacks, which only its mock makes up for.
    if (!(error instanceof EbpftestError)) throw error;
  }
  return undefined;
}

/** Generated code may put an image under the GPL. Throws if one of these programs needs the GPL itself, and lacks it. */
export function checkLicence(plan: Plan, data: DataOptions, programs: readonly string[]): void {
  if (!plan.rewrites || isUnderGpl(plan.build.object)) return;
  for (const name of programs) {
    const failed = failureWith(plan, { programs: [name], types: plan.options.types }, data, undefined);
    if (failed && /\bGPL\b/.test(failed.failure.log.slice(-1000))) throw errorFor(plan, failed);
  }
}
