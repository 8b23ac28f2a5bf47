/** The error for an answer that needs a stub which the verifier refuses. */
import type { RefusedFeatures } from '../../mock/environment.js';
import type { AnswerShape, StubFeatures } from '../../rewrite/stubs/features.js';
import type { StubVariant } from '../../rewrite/stubs/variant.js';
import { listOf } from '../../support/names.js';
import type { Plan } from '../plan/plan.js';
import { adviceForAnswers } from './advice.js';
import { errorFor } from './request.js';
import type { FailedLoad } from './request.js';
import { reloadNote } from './verifier-error.js';
import type { VerifierError } from './verifier-error.js';
import { refusedOnlyWith } from './verify-original.js';
import type { Unchecked } from './verify-original.js';

function describeFeatures({ target, signature }: StubVariant, { shapes }: StubFeatures): string {
  const type =
    signature.result.as === 'scalar' && signature.result.type.kind === 'integer' ? signature.result.type : undefined;
  const describeResult = ({ result, constants }: AnswerShape): string[] => {
    if (signature.result.as === 'nothing') return [];
    if (result.to === 'null') return ['returns null'];
    if (result.to !== 'number')
      return [result.to === 'value' ? 'returns a pointer to made-up memory' : 'returns what the test chose'];
    const number = BigInt(constants?.number ?? 0);
    return [
      `returns ${!constants ? 'a number that the test chose' : type?.signed ? BigInt.asIntN(type.size * 8, number) : number}`,
    ];
  };
  const written = shapes.flatMap(({ writes, buffers }) => [...writes, ...buffers].map(([parameter]) => parameter));
  const actions = [
    ...shapes.flatMap(describeResult),
    ...written.map((index) => `writes through ${signature.parameters[index]!.name}`),
  ];
  return `a ${target.role} ${target.role === 'spy' ? 'on' : 'of'} ${target.name}() that ${listOf([...new Set(actions)].slice(0, 8)) || 'returns'}`;
}

export function refusedFeatures(
  plan: Plan,
  failed: FailedLoad,
  unchecked: Unchecked,
  wanted: ReadonlyMap<StubVariant, StubFeatures>,
): RefusedFeatures {
  const { log, program } = failed.failure;
  const error = (): VerifierError => {
    const note = reloadNote(failed.failure);
    if (note) return errorFor(plan, failed, `${note} Mock bpf_kptr_xchg's caller, or fake the function in C.`);
    const targets = [...new Set([...wanted.keys()].map(({ target }) => target))];
    const asked = [...wanted].map(([variant, features]) => describeFeatures(variant, features));
    return errorFor(
      plan,
      failed,
      `${refusedOnlyWith(program, unchecked, listOf([...new Set(asked)]))}\n${adviceForAnswers(log, targets)}`,
    );
  };
  return { log, error };
}
