import type { Target, StubVariant } from '../rewrite/stubs/variant.js';
import { EbpftestError, withErrorContext } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { decode } from '../values/decode.js';
import { formatValue } from '../values/format.js';
import { snapshotOf } from '../values/snapshot.js';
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
import { checkArguments } from './matching.js';
import { argumentsOf } from './recorded.js';

/** Where a mock's calls are shown to the test. */
export interface Recorder {
  /** Notes a call, and what `produce` gives or throws as its outcome. */
  record(args: Value[], produce: () => unknown): void;
  /** Gives a function that replaces the result of the call last noted. */
  amendLast(): (result: unknown) => void;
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
}

function zeroOf({ signature: { result } }: StubVariant): unknown {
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

  constructor(target: Target, owner: MockOwner) {
    this.name = target.name;
    this.#target = target;
    this.#owner = owner;
  }

  get variants(): readonly StubVariant[] {
    return this.#owner.variantsOf(this.name);
  }

  change(): void {
    this.#owner.change();
    this.#queue.recount();
  }

  expect(args: readonly unknown[]): Expectation {
    this.change();
    const names = this.#target.prototype.parameters.map(({ name }) => name);
    if (args.length !== names.length) {
      const takes = `${names.length} argument${names.length === 1 ? '' : 's'}`;
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `${this.name}(${names.join(', ')}) takes ${takes}, but expect() was given ${args.length}. ANY matches any argument.`,
      );
    }
    const { variants } = this;
    const refusals = variants.flatMap((variant) => {
      try {
        withErrorContext(`Cannot expect ${this.name}()`, () => checkArguments(variant, args));
        return [];
      } catch (error) {
        return [error];
      }
    });
    if (refusals.length > 0 && refusals.length === variants.length) throw refusals[0];
    const expected = new ExpectedCall(this, args);
    this.#queue.add(expected);
    return new Expectation(expected);
  }

  /** Gives the behaviours for changing. */
  behaviours(): Behaviours {
    this.change();
    return this.#behaviours;
  }

  returning(value: unknown): Behaviour {
    return { answer: Answer.of(snapshotOf(value)).checked(this.variants) };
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
    this.#calls = 0;
  }

  hasUnmet(): boolean {
    return this.#queue.unmet().length > 0;
  }

  /** Forgets all expectations, and gives the unmet ones. */
  settle(): ExpectedCall[] {
    const unmet = this.#queue.unmet();
    this.#queue = new ExpectationQueue();
    return unmet;
  }

  #answerOf(expected: ExpectedCall | undefined, behaviour: Behaviour | undefined): Answer {
    const own = expected?.answer;
    const given = behaviour?.answer;
    if (!own || !given) return own ?? given ?? (this.#target.role === 'mock' || behaviour ? this.#zero : Answer.REAL);
    return getOrCreate(
      getOrCreate(this.#combined, own, () => new WeakMap()),
      given,
      () => Answer.of(given.result, expected.sets),
    );
  }

  /** The answer to a call that has been made. Throws if the test did not allow the call. */
  decide(record: LogRecord, during: string): Answer {
    let answer!: Answer;
    this.recorder!.record(argumentsOf(record), () => {
      this.#calls++;
      const expected = this.#queue.take(record, during);
      const behaviour = expected?.returns ? undefined : this.#behaviours.take(this.#calls);
      if (!expected && !behaviour && this.#target.role === 'mock') throw this.#queue.refuse(record, during);
      const implementation = behaviour?.implementation;
      answer = implementation
        ? this.#caller.ask(implementation, record, expected?.sets ?? {})
        : this.#answerOf(expected, behaviour);
      return answer.result === undefined && answer !== Answer.REAL ? zeroOf(record.variant) : answer.result;
    });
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

  /** The answers to all coming calls, supposing that each is the one expected next. The last stretch has no end. */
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
        ranges.push({ answer: this.#answerOf(expected, behaviour), count, guess });
        if (count === Infinity) return ranges;
        calls += count;
        left -= count;
      }
    }
    return ranges;
  }
}
