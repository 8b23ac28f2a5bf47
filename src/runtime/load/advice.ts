/** Tells from the verifier's log why it refused a program with stubs, and what the test can do about it. */
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import { BY_CALL, NO_STACK } from '../../rewrite/stubs/targets.js';
import type { Target } from '../../rewrite/stubs/variant.js';

export { describeTarget } from '../../rewrite/stubs/variant.js';

/** What a piece of advice may depend on. */
interface Refused {
  /** A mock is among the causes, and not only spies and fakes. */
  readonly mocked: boolean;
  /** The targets whose answers led to the refusal. A first load has none: it has tried stubs that give no answer. */
  readonly answered: readonly Target[];
}

interface Cause {
  readonly pattern: RegExp;
  readonly advice: (refused: Refused) => string;
  /** It can come only from what a stub answers, and never from recording a call. */
  readonly ofAnswer?: boolean;
}

const hasResult = ({ prototype }: Target): boolean => prototype.result.kind !== 'void';
const returnsNumber = ({ prototype }: Target): boolean => prototype.result.kind === 'integer';
const returnsPointer = ({ prototype }: Target): boolean => prototype.result.kind === 'pointer';
const hasOutputs = ({ prototype }: Target): boolean =>
  prototype.parameters.some(({ type }) => type.kind === 'pointer' && !type.toConst);

/** A way out, which may be open only where an answer was given for a certain kind of function. */
type Way = string | [applies: (target: Target) => boolean, way: string];

/** A sentence of those ways that apply. Letting the real function run always does. */
function waysOut({ mocked, answered }: Refused, ...ways: Way[]): string {
  const open = ways.flatMap((way) => (typeof way === 'string' ? way : answered.some(way[0]) ? way[1] : []));
  const real = mocked ? 'let the real function run, with `spy` in place of `mock`' : 'give it no answer';
  return `${[...open, real].join(', or ')}.`.replace(/^./, (first) => first.toUpperCase());
}

const FAILURE = 'give a result that the caller takes for a failure';

const CAUSES: readonly Cause[] = [
  {
    pattern: /program is too large|too complex|too many (subprograms|states)/,
    advice: ({ mocked, answered }) =>
      "The verifier's budget is used up: it counts a stub again on each path to a call and in each round of a loop, and may see more paths after it. " +
      `${answered.length > 0 && !mocked ? 'Give it no answer, or name' : 'Name'} only a function further out, such as its caller or one around the loop. ${BY_CALL}`,
  },
  {
    pattern: /without taking a lock|unlock of different lock|unmatched rcu read unlock|^BPF_EXIT .* region$/,
    advice: (refused) =>
      `A lock must be released where it was taken, and a stub does neither. ${waysOut(refused, 'mock a function that does both')}`,
    ofAnswer: true,
  },
  {
    pattern: /holding a lock|inside bpf_spin_lock|region$/,
    advice: () =>
      `The call is made under a lock, where this kernel does not allow what the stub needs. Name a function that both takes and releases the lock. ${BY_CALL}`,
  },
  {
    pattern: /call stack of \d+ frames|call stack is too deep/,
    advice: () =>
      `A stub is one more call, and the program is at the kernel's limit of frames there. Mock the function that calls it. ${BY_CALL}`,
  },
  {
    pattern: /combined stack size|call stack of previous frames|invalid.* stack.* off=-(51[3-9]|5[2-9]\d|[6-9]\d\d)/,
    advice: () => NO_STACK,
  },
  {
    pattern: /R\d !read_ok/,
    advice: () =>
      'With the stub, the program can reach a use of a variable that it has not set. Give the variable a first value.',
  },
  {
    pattern:
      /[Uu]nreleased reference|reference leak|must be referenced|release .*(expects|non-|unacquired)|has not been acquired|expected=.*(sock|ringbuf_mem|trusted|ptr_)|initialized (dynptr|iter)/,
    advice: (refused) =>
      'The verifier tracks a reference of the kernel there, which a stub can neither take nor release. ' +
      waysOut(refused, 'mock all that takes, uses and releases it'),
    ofAnswer: true,
  },
  {
    pattern: /access to packet|outside of the packet/,
    advice: (refused) =>
      "The caller relies on the real function to check the packet's length. " +
      waysOut(
        refused,
        [returnsNumber, FAILURE],
        [
          (one) => hasOutputs(one) || returnsPointer(one),
          "give each pointer that it hands out as a subarray() of the run's packet",
        ],
      ),
    ofAnswer: true,
  },
  {
    pattern: /type=(scalar|inv|map_value) expected=map_ptr/,
    advice: (refused) =>
      'After this answer the program uses a map that only the real function gives. ' +
      waysOut(
        refused,
        [returnsPointer, "return one of the collection's maps"],
        [hasOutputs, "give one of the collection's maps in sets()"],
        [returnsNumber, FAILURE],
      ),
    ofAnswer: true,
  },
  {
    pattern: /mem access '(scalar|inv|\w+_or_null)'|type=(scalar|inv) expected=/,
    advice: (refused) =>
      'After this answer the program follows a pointer that is null, or that only the real function sets. ' +
      waysOut(
        refused,
        [returnsPointer, 'return what it is to point to'],
        [hasOutputs, 'give what it is to point to in sets()'],
        [returnsNumber, FAILURE],
      ),
    ofAnswer: true,
  },
  {
    pattern:
      /unbounded|outside of the allowed|access to map value|value is negative|variable[- ]offset|math between|out of bounds|should have been in/,
    advice: (refused) =>
      'The caller relies on the bounds of what the real function gives. ' +
      waysOut(refused, [hasResult, 'return a value within them'], [hasOutputs, 'give values within them in sets()']),
    ofAnswer: true,
  },
];

const OF_EDIT =
  'With a call added there, clang makes other code around it, in which the verifier loses track of a pointer or its bounds. ' +
  `Name the function that calls it, or one that it calls. ${BY_CALL}`;

function advise(log: string, refused: Refused): string {
  const answers = refused.mocked || refused.answered.length > 0;
  const { text } = verifierMessageIn(log);
  // The log quotes the C, whose words are not the verifier's.
  const lines = `${text}\n${log.trimEnd().split('\n').slice(-5).join('\n')}`.replace(/^; .*/gm, '');
  const cause = CAUSES.find(({ pattern, ofAnswer }) => (answers || !ofAnswer) && new RegExp(pattern, 'm').test(lines));
  if (cause) return cause.advice(refused);
  if (!answers) return OF_EDIT;
  const ways = waysOut(refused, [(one) => hasResult(one) || hasOutputs(one), 'give another answer']);
  return `The caller relies on something that only the real function shows the verifier. ${ways}`;
}

/** For a refusal of the first load. `mocked` tells whether a mock is among its causes. */
export const adviceFor = (log: string, mocked: boolean): string => advise(log, { mocked, answered: [] });

/** For a refusal of the stubs that could give these targets' answers. */
export const adviceForAnswers = (log: string, answered: readonly Target[]): string =>
  advise(log, { mocked: answered.some(({ role }) => role === 'mock'), answered });
