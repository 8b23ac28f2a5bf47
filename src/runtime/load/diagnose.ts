/** Finds out whether the verifier refused the user's code or ours, and which mock is the cause. */
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { listOf } from '../../support/names.js';
import type { DataOptions } from '../common/options.js';
import type { Plan } from '../plan/plan.js';
import { isMadeUp } from '../run/made-up/made-up-type.js';
import { adviceFor, describeTarget } from './advice.js';
import { lackIn } from './kernel-lacks.js';
import { lackAdvice } from './lack-advice.js';
import { errorFor } from './request.js';
import type { FailedLoad } from './request.js';
import { failureWith } from './retry.js';
import type { VerifierError } from './verifier-error.js';
import { refusedOnlyWith, verifyOriginal } from './verify-original.js';

const PRINTK_ADVICE =
  'It adds a call to each bpf_printk, where the program may have no room for one. Mock bpf_trace_printk instead.';

export function diagnose(
  plan: Plan,
  failed: FailedLoad,
  data: DataOptions,
  mockMemory: MockMemoryMap | undefined,
): VerifierError {
  const { program } = failed.failure;
  const plain = {
    programs: [program],
    types: plan.options.types,
    logSize: plan.logSize,
    recordOnly: plan.options.recordOnly,
  };
  const { printk } = plan.options;
  if (lackIn(failed.failure))
    return errorFor(plan, failed, lackAdvice(failed.image.object, plan.programs, failed.failure));
  if (plan.targets.length === 0 && !printk) return errorFor(plan, failed);
  // The original has had its verdict, but a stand-in may be refused with no mock in it.
  const isStandIn = plan.programs.some(({ fn, type }) => fn.name === program && isMadeUp(type));
  const unmocked = isStandIn ? failureWith(plan, plain, data, undefined) : undefined;
  if (unmocked) return errorFor(plan, unmocked);
  const unchecked = verifyOriginal(plan, data);
  if (printk && !failureWith(plan, { ...plan.options, printk: false }, data, mockMemory)) {
    const verdict = refusedOnlyWith(program, unchecked, 'the option printk');
    return errorFor(plan, failed, `${verdict}\n${PRINTK_ADVICE}`);
  }
  const culprits = plan.targets.filter(
    ({ name, role, fake }) =>
      plan.targets.length > 1 &&
      failureWith(plan, { ...plain, [role]: fake ? { [name]: fake } : [name] }, data, mockMemory),
  );
  const named = culprits.length > 0 ? culprits : plan.targets;
  const list = listOf(named.map(describeTarget));
  const advice = adviceFor(
    failed.failure.log,
    named.some(({ role }) => role === 'mock'),
  );
  return errorFor(plan, failed, `${refusedOnlyWith(program, unchecked, list)}\n${advice}`);
}
