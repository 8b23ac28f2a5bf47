/** Finds out whether the verifier refused the user's code or ours, and which mock is the cause. */
import type { LoadFailure } from '../../kernel/load.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import type { Target } from '../../rewrite/stubs/variant.js';
import { EbpftestError } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
import type { DataOptions } from '../common/options.js';
import { Plan } from '../plan/plan.js';
import type { PlanOptions } from '../plan/plan.js';
import { mapOptionsFor } from './map-options.js';
import { errorFor } from './request.js';
import type { FailedLoad } from './request.js';
import { searchCodegen } from './search.js';
import type { VerifierError } from './verifier-error.js';

/** How the kernel refuses the same spec with other options, if it does. */
function failureWith(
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

const ADVICE = {
  answer:
    'A stub cannot give the verifier what it learnt from the real code, such as the bounds of a result or of a packet, ' +
    'or a kernel reference. Spy on the function, fake it in C, or mock its caller.',
  call: 'A stub is a call, with its frame and its stack, where the program may have no room for one or hold a lock. Mock its caller.',
  unset: 'The caller passes a variable that it has not set, which only an inlined call allows. Give it a first value.',
  printk:
    'It adds a call to each bpf_printk, where the program may have no room for one. Mock bpf_trace_printk instead.',
};

function adviceFor({ log }: LoadFailure, targets: readonly Target[]): string {
  const end = log.slice(-1000);
  if (/^R[1-5] !read_ok$/m.test(end)) return ADVICE.unset;
  const ofTheCall = /holding a lock|combined stack size|call stack of/.test(end);
  return !ofTheCall && targets.some(({ role }) => role === 'mock') ? ADVICE.answer : ADVICE.call;
}

export function diagnose(
  plan: Plan,
  failed: FailedLoad,
  data: DataOptions,
  mockMemory: MockMemoryMap | undefined,
): VerifierError {
  const { program } = failed.failure;
  const plain = { programs: [program], types: plan.options.types, logSize: plan.logSize };
  const { printk } = plan.options;
  const own = plan.targets.length > 0 || printk ? failureWith(plan, plain, data, undefined) : failed;
  if (own) return errorFor(plan, own);
  if (printk && !failureWith(plan, { ...plan.options, printk: false }, data, mockMemory)) {
    const verdict = `The verifier accepts ${program}() as it is written, but not with the option printk.`;
    return errorFor(plan, failed, `${verdict}\n${ADVICE.printk}`);
  }
  const culprits = plan.targets.filter(
    ({ name, role, fake }) =>
      plan.targets.length > 1 &&
      failureWith(plan, { ...plain, [role]: fake ? { [name]: fake } : [name] }, data, mockMemory),
  );
  const named = culprits.length > 0 ? culprits : plan.targets;
  const list = listOf(named.map(({ name, role }) => `the ${role} ${role === 'spy' ? 'on' : 'of'} ${name}()`));
  const advice = adviceFor(failed.failure, named);
  return errorFor(plan, failed, `The verifier accepts ${program}() as it is written, but not with ${list}.\n${advice}`);
}

/** An image may be put under the GPL for generated code. Throws if the user's own code needs the GPL and lacks it. */
export function checkLicence(plan: Plan, data: DataOptions): void {
  for (const { fn } of plan.programs) {
    const failed = failureWith(plan, { programs: [fn.name], types: plan.options.types }, data, undefined);
    if (failed && /\bGPL\b/.test(failed.failure.log.slice(-1000))) throw errorFor(plan, failed);
  }
}
