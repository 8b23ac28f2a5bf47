/** One mocked function: its expectations and behaviours, and the answer that each call gets from them. */
import type { Target, StubVariant } from '../rewrite/stubs/variant.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { decode } from '../values/decode.js';
import { formatValue } from '../values/format.js';
import { ANY } from '../values/value.js';
import type { Value } from '../values/value.js';
import { ExpectationQueue } from './expectation-queue.js';
import { Answer } from './answer.js';
import { Behaviours } from './behaviours.js';
import type { Behaviour } from './behaviours.js';
import { ExpectedCall, Expectation } from './expectation.js';
import { ImplementationCaller } from './implementation.js';
import type { Implementation } from './implementation.js';
import type { LogRecord } from './log.js';
import { callDifferences, checkExpectedArguments } from './matching.js';
import { PastCalls } from './past-calls.js';
import { argumentsOf } from './recorded.js';
import { snapshotOfAnswer } from './run-packet.js';
import type { RunPacket } from './run-packet.js';

/** Where a mock's calls are shown to the test. */
export interface Recorder {
  /** Notes a call, and what `produce` gives or throws as its outcome. `kept` gives its record at any later time. */
  record(args: Value[], produce: () => unknown, kept: () => LogRecord): void;
  /** Gives a function that replaces the result of the call last noted. */
  amendLast(): (result: unknown) => void;
  /** Forgets the calls so far, as `mockClear()` does. Tells whether there were any, kept or lost. */
  clear(): boolean;
  /** Some calls are missing, so none may be checked until the mock is cleared. */
  markLost(): void;
  /** Throws if some are missing. */
  checkComplete(): void;
}

/** So many calls in a row that get one answer. A guess stands in for an answer that cannot be known before the call. */
export interface AnswerRange {
  readonly answer: Answer;
  readonly count: number;
  readonly guess: boolean;
}

export interface MockOwner {
  variantsOf(name: string): readonly StubVariant[];
  /** Called before each change to a mock. Throws if there can be none now. */
  change(): void;
  /** How many runs the collection has made. */
  runs(): number;
  readonly packet: RunPacket;
}

/** An answer's result as the test sees it among a mock's results, where one that was not given is zero. */
export function resultShown(answer: Answer, { signature: { result } }: StubVariant): unknown {
  if (answer.result !== undefined || answer === Answer.REAL) return answer.result;
  if (result.as === 'scalar' || result.as === 'copy') return decode(result.type, new Uint8Array(result.type.size));
  return result.as === 'nothing' ? undefined : null;
}

/** What the test has said about one target, and so what each call of it gets. */
export class Mock {
  readonly name: string;
  recorder: Recorder | undefined;
  readonly #target: Target;
  readonly #owner: MockOwner;
  readonly #zero = Answer.of(undefined);
  readonly #caller = new ImplementationCaller();
  readonly #combined = new WeakMap<Answer, WeakMap<Answer, Answer>>();
  #queue = new ExpectationQueue();
  #behaviours = new Behaviours();
  #calls = 0;
  /** Those since the last `mockClear()`, of which the first `#verified` came before the last `verify()`. */
  #past = new PastCalls();
  #verified = 0;

  constructor(target: Target, owner: MockOwner) {
    this.name = target.name;
    this.#target = target;
    this.#owner = owner;
  }

  get variants(): readonly StubVariant[] {
    return this.#owner.variantsOf(this.name);
  }

  get runs(): number {
    return this.#owner.runs();
  }

  countPastCalls(args: readonly unknown[]): number {
    this.recorder!.checkComplete();
    let count = 0;
    for (let index = this.#verified; index < this.#past.length; index++)
      if (callDifferences(this.#past.at(index), args).length === 0) count++;
    return count;
  }

  change(): void {
    this.#owner.change();
    this.#queue.recount();
  }

  expect(args: readonly unknown[]): Expectation {
    this.change();
    checkExpectedArguments(this.#target, this.variants, args);
    const expected = new ExpectedCall(this, args);
    this.#queue.add(expected);
    return new Expectation(expected);
  }

  /** Gives the behaviours for changing. */
  behaviours(): Behaviours {
    this.change();
    return this.#behaviours;
  }

  /** Throws if no call could take it. */
  answerOf(result: unknown, sets: Readonly<Record<string, unknown>>): Answer {
    return Answer.of(result, sets, this.#owner.packet).checked(this.variants);
  }

  returning(value: unknown): Behaviour {
    return { answer: this.answerOf(snapshotOfAnswer(value), {}) };
  }

  asking(implementation: Implementation): Behaviour {
    if (typeof implementation !== 'function')
      throw new EbpftestError('ERR_ARGUMENT', `An implementation is a function, not ${formatValue(implementation)}.`);
    return { implementation };
  }

  /** What the next call would get, as vitest shows it. */
  get implementation(): Implementation | undefined {
    const [next] = this.#behaviours.remaining(Infinity);
    return next && (next.implementation ?? (() => next.answer.result));
  }

  /** Puts other behaviours in place of the present ones, and gives those back. */
  swapBehaviours(behaviours = new Behaviours()): Behaviours {
    const old = this.#behaviours;
    this.#behaviours = behaviours;
    return old;
  }

  restartCount(): void {
    this.#calls = this.#verified = 0;
    this.#past = new PastCalls();
  }

  hasUnmet(): boolean {
    return this.#queue.unmet().length > 0;
  }

  /** Forgets all expectations, and gives the unmet ones. */
  settle(): ExpectedCall[] {
    const unmet = this.#queue.unmet();
    this.#queue = new ExpectationQueue();
    this.#verified = this.#past.length;
    return unmet;
  }

  #answerFor(expected: ExpectedCall | undefined, behaviour: Behaviour | undefined): Answer {
    const own = expected?.answer;
    const given = behaviour?.answer;
    if (!own || !given) return own ?? given ?? (this.#target.role === 'mock' || behaviour ? this.#zero : Answer.REAL);
    return getOrCreate(
      getOrCreate(this.#combined, own, () => new WeakMap()),
      given,
      () => Answer.of(given.result, expected.sets, this.#owner.packet),
    );
  }

  /** The answer to a call that has been made. Throws if the test did not allow the call. */
  decide(record: LogRecord, during: string): Answer {
    let answer!: Answer;
    const produce = (): unknown => {
      this.#calls++;
      const expected = this.#queue.take(record, during);
      const behaviour = expected?.returns ? undefined : this.#behaviours.take(this.#calls);
      if (!expected && !behaviour && this.#target.role === 'mock') throw this.#queue.refuse(record, during);
      const implementation = behaviour?.implementation;
      answer = implementation
        ? this.#caller.ask(implementation, record, expected?.sets ?? {}, this.#owner.packet)
        : this.#answerFor(expected, behaviour);
      return resultShown(answer, record.variant);
    };
    this.recorder!.record(argumentsOf(record), produce, this.#past.add(record));
    return answer;
  }

  /** Whether a call that the test allows could get another answer than `predict` says. */
  isUnpredictable(): boolean {
    const behaviours = this.#behaviours.remaining(this.#calls);
    if (behaviours.some(({ implementation }) => implementation)) return true;
    const pending = this.#queue.pending();
    if (!pending.some(({ answer }) => answer)) return false;
    if (pending.slice(0, -1).some(({ max }) => max === Infinity)) return true;
    const lenient = behaviours.length > 0 || this.#target.role !== 'mock';
    return lenient && pending.some(({ args }) => args.some((arg) => arg !== ANY));
  }

  /** The answers to all coming calls, supposing that each is the one expected next. The last range has no end. */
  predict(): AnswerRange[] {
    const { once, nth, always } = this.#behaviours;
    const numbered = [...nth.keys()].filter((call) => call > this.#calls).sort((a, b) => b - a);
    const pending = this.#queue.pending();
    const ranges: AnswerRange[] = [];
    let [calls, taken] = [this.#calls, this.#behaviours.taken];
    for (const expected of [...pending, undefined]) {
      const open = expected?.max === Infinity && expected !== pending.at(-1);
      let left = !expected ? Infinity : (open ? expected.min : expected.max) - expected.calls;
      while (left > 0) {
        while (numbered.at(-1)! <= calls) numbered.pop();
        const single = expected?.returns
          ? undefined
          : (nth.get(calls + 1) ?? (taken < once.length ? once[taken++] : undefined));
        const behaviour = expected?.returns ? undefined : (single ?? always);
        const count = single ? 1 : expected?.returns ? left : Math.min(left, (numbered.at(-1) ?? Infinity) - calls - 1);
        const guess = behaviour ? !behaviour.answer : !expected && this.#target.role === 'mock';
        ranges.push({ answer: this.#answerFor(expected, behaviour), count, guess });
        if (count === Infinity) return ranges;
        calls += count;
        left -= count;
      }
    }
    return ranges;
  }
}
