/** Tells from the verifier's log why it refused a program with stubs, and what the test can do about it. */
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import type { Target } from '../../rewrite/stubs/variant.js';

interface Cause {
  readonly pattern: RegExp;
  readonly advice: string;
  /** It can come only from what a stub answers, and never from recording a call. */
  readonly ofAnswer?: boolean;
}

const IN_C = 'spy on the function, or fake it in C.';

const CAUSES: readonly Cause[] = [
  {
    pattern: /program is too large|too complex|too many (subprograms|states)/,
    advice:
      "The stubs' instructions use up the verifier's budget, as they are counted again on each path to a call. " +
      'Name fewer functions, or one that is called from fewer places and outside loops.',
  },
  {
    pattern: /holding a lock|inside bpf_spin_lock|region$/,
    advice: 'The call is made under a lock, where the verifier allows no stub. Name the function that takes the lock.',
  },
  {
    pattern: /call stack of \d+ frames|call stack is too deep/,
    advice:
      'A stub is one more call, and the program is at the limit of 8 frames there. Name a function that calls it.',
  },
  {
    pattern: /combined stack size|call stack of previous frames|invalid.* stack.* off=-(51[3-9]|5[2-9]\d|[6-9]\d\d)/,
    advice:
      'The program leaves too little of its stack for the stub. Name a function that has fewer parameters, or fewer functions.',
  },
  {
    pattern: /R\d !read_ok/,
    advice:
      'With the stub, the program can reach a use of a variable that it has not set. Give the variable a first value.',
  },
  {
    pattern:
      /[Uu]nreleased reference|reference leak|must be referenced|release .*(expects|non-|unacquired)|has not been acquired|expected=.*(sock|ringbuf_mem|trusted|ptr_)/,
    advice:
      'The verifier tracks a reference of the kernel there, which a stub can neither take nor release. Mock both what takes it and what releases it, or neither.',
    ofAnswer: true,
  },
  {
    pattern: /access to packet|outside of the packet/,
    advice: `The caller relies on the real function to check the packet's length. Give the answer for a failure, point its outputs into the packet with subarray(), ${IN_C}`,
    ofAnswer: true,
  },
  {
    pattern: /mem access '(scalar|inv|\w+_or_null)'|type=(scalar|inv) expected=/,
    advice: `After this answer the program follows a pointer that is null, or that only the real function sets. Give the answer for a failure, set the pointer with sets() or returns(), ${IN_C}`,
    ofAnswer: true,
  },
  {
    pattern:
      /unbounded|outside of the allowed|access to map value|value is negative|variable[- ]offset|math between|out of bounds|should have been in/,
    advice: `The caller relies on the bounds of what the real function gives. Give a value within them, ${IN_C}`,
    ofAnswer: true,
  },
];

const OF_ANSWER = `The caller relies on something that only the real function shows the verifier. Give another answer, ${IN_C}`;
const OF_EDIT =
  'With a call added there, clang makes other code around it, in which the verifier loses track of a pointer or its bounds. ' +
  'Name the function that calls it, or one that it calls.';

/** `answering` tells whether a stub gives answers in the refused program, and does not merely record. */
export function adviceFor(log: string, answering: boolean): string {
  const { text } = verifierMessageIn(log);
  const lines = `${text}\n${log.trimEnd().split('\n').slice(-5).join('\n')}`;
  const cause = CAUSES.find(({ pattern }) => new RegExp(pattern, 'm').test(lines));
  if (cause && (answering || !cause.ofAnswer)) return cause.advice;
  return answering ? OF_ANSWER : OF_EDIT;
}

export const describeTarget = ({ name, role }: Target): string =>
  `the ${role} ${role === 'spy' ? 'on' : 'of'} ${name}()`;
