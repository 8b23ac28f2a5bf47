/** The error for an answer that needs a stub which the verifier refuses. */
import type { StubFeatures } from '../../rewrite/stubs/features.js';
import type { StubVariant } from '../../rewrite/stubs/variant.js';
import { listOf } from '../../support/names.js';
import type { Plan } from '../plan/plan.js';
import { errorFor } from './request.js';
import type { FailedLoad } from './request.js';
import { reloadNote } from './verifier-error.js';
import type { VerifierError } from './verifier-error.js';
import { refusedOnlyWith } from './verify-original.js';
import type { Unchecked } from './verify-original.js';

function describeFeatures(
  { target, signature, features: old }: StubVariant,
  { results, writes, buffers }: StubFeatures,
): string {
  const words = {
    null: 'returns null',
    number: 'returns a number that the test chose',
    memory: 'returns a pointer to made-up memory',
  };
  const written = [
    ...writes.slice(old.writes.length).map(({ parameter }) => parameter),
    ...Object.keys(buffers).map(Number),
  ];
  const actions = [
    ...results.slice(old.results.length).map((mode) => words[mode]),
    ...written.map((index) => `writes through ${signature.parameters[index]!.name}`),
  ];
  return `a ${target.role} of ${target.name}() that ${listOf([...new Set(actions)]) || words.number}`;
}

export function featuresRefused(
  plan: Plan,
  failed: FailedLoad,
  unchecked: Unchecked,
  wanted: ReadonlyMap<StubVariant, StubFeatures>,
): VerifierError {
  const note = reloadNote(failed.failure);
  if (note) return errorFor(plan, failed, `${note} Mock bpf_kptr_xchg's caller, or fake the function in C.`);
  const asked = [...wanted].map(([variant, features]) => describeFeatures(variant, features));
  return errorFor(
    plan,
    failed,
    `${refusedOnlyWith(failed.failure.program, unchecked, listOf([...new Set(asked)]))}\n` +
      'The caller counts on something there that only the real code can show the verifier. Give another answer, or fake the function in C.',
  );
}
