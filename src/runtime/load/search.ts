/** Tries forms of generated code, the least demanding first, until the verifier accepts one. */
import type { MapOptions } from '../../kernel/load.js';
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import { sourceOf } from '../../object/call-graph.js';
import { isPointerResult, outPointeeOf } from '../../rewrite/stubs/features.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { describeTarget } from '../../rewrite/stubs/variant.js';
import type { StubVariant } from '../../rewrite/stubs/variant.js';
import { DEFAULT_CODEGEN } from '../plan/image.js';
import type { CodegenOptions, Image } from '../plan/image.js';
import type { Plan } from '../plan/plan.js';
import { tryLoad } from './request.js';
import type { FailedLoad, Loaded } from './request.js';

const mayBeNonNull = ({ signature, target }: StubVariant): boolean =>
  target.role === 'mock' &&
  (signature.result.as === 'scalar' ||
    isPointerResult(signature.result) ||
    signature.parameters.some(({ capture }) => outPointeeOf(capture)));

/** The sets of mocks to try with pointers that are never null and numbers that are constants, the smallest first. */
function nonNullSets({ variants }: Image): string[][] {
  const names = [...new Set(variants.filter(mayBeNonNull).map(({ target }) => target.name))];
  if (names.length > 4)
    return [...names.map((name) => [name]), ...names.map((name) => names.filter((other) => other !== name)), names];
  const subsets = names.reduce<string[][]>((sets, name) => [...sets, ...sets.map((set) => [...set, name])], [[]]);
  return subsets.slice(1).sort((a, b) => a.length - b.length);
}

/** The name of the target whose stub was refused for calling a helper under a spin lock. */
function targetUnderLock({ targets }: Plan, { image: { object }, failure }: FailedLoad): string | undefined {
  const { text, instruction = 0 } = verifierMessageIn(failure.log);
  const program = text.includes('holding a lock') ? object.functions.get(failure.program) : undefined;
  const place = program && sourceOf(object, program, instruction);
  return targets.find((target) => describeTarget(target) === place?.text)?.name;
}

/** How the log shows a pointer that was compared as lying at or past the packet's end. */
const PAST_THE_END = /\br=(0xfffffffffffffff[ef]|-[12])[,)]/;

/** Whether an access went through a register that had lost its range in a comparison. */
function lostRange({ targets }: Plan, { failure: { log } }: FailedLoad): boolean {
  const register = /^(R\d) offset is outside of the packet/m.exec(log.slice(-1000))?.[1];
  const states =
    register && targets.length > 0 ? log.slice(-20_000).match(new RegExp(`${register}(_w)?=pkt\\(.*?\\)`, 'g')) : [];
  return PAST_THE_END.test(states?.at(-1) ?? '');
}

type Lessons = Pick<CodegenOptions, 'underLock' | 'comparesCopies'>;

/** The change to the generated code that this refusal calls for, unless it has been made. */
function lessonFrom(
  plan: Plan,
  failed: FailedLoad,
  { underLock = [], comparesCopies = [] }: Lessons,
): Lessons | undefined {
  const { program } = failed.failure;
  const locked = targetUnderLock(plan, failed);
  if (locked !== undefined && !underLock.includes(locked)) return { underLock: [...underLock, locked] };
  if (lostRange(plan, failed) && !comparesCopies.includes(program))
    return { comparesCopies: [...comparesCopies, program] };
  return undefined;
}

/** If the verifier takes none of them, it gives the failure of the least demanding. */
export function searchCodegen(
  plan: Plan,
  mockMemory: MockMemoryMap | undefined,
  maps: readonly MapOptions[],
): Loaded | FailedLoad {
  /** What refusals have shown of the user's code. It holds for every form of the stubs. */
  let learnt: Lessons = {};
  const from = (codegen: CodegenOptions): Loaded | FailedLoad => {
    const outcome = tryLoad(plan, { ...codegen, ...learnt }, mockMemory, maps);
    if (outcome.ok) return outcome;
    const lesson = lessonFrom(plan, outcome, learnt);
    if (lesson) {
      learnt = { ...learnt, ...lesson };
      return from(codegen);
    }
    const deferred = plan.callees.find(({ program }) => program === outcome.failure.program);
    // A function may count on what its callers know of its arguments. It is then verified for each call.
    return deferred ? from({ ...codegen, calls: { ...codegen.calls, [deferred.name]: null } }) : outcome;
  };
  const first = from(DEFAULT_CODEGEN);
  if (first.ok) return first;
  for (const nonNullResults of nonNullSets(first.image)) {
    const outcome = from({ ...DEFAULT_CODEGEN, nonNullResults });
    if (outcome.ok) return outcome;
  }
  // No placeholder will do, so the stubs wait for the test's own answers.
  const unanswered = plan.targets.filter(({ role }) => role === 'mock').map(({ name }) => name);
  return unanswered.length > 0 ? from({ ...DEFAULT_CODEGEN, unanswered }) : first;
}
