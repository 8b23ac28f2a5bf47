/**
 * A spy's way round the real function takes stack and the verifier's budget, and hides things from clang. Where that
 * matters, it goes without.
 */
import { hasCode } from '../../support/errors.js';
import type { Plan, PlanOptions } from '../plan/plan.js';

export function withSpyFallback<T>(
  options: PlanOptions,
  planFor: (options: PlanOptions) => Plan,
  load: (plan: Plan) => T,
): T {
  const plan = planFor(options);
  if (!plan.targets.some(({ hooks }) => hooks?.answer)) return load(plan);
  try {
    return load(plan);
  } catch (error) {
    if (!hasCode(error, 'ERR_VERIFIER')) throw error;
    return load(planFor({ ...options, recordOnly: true }));
  }
}
