import type { Target, Variant } from '../rewrite/variant.js';
import { EbpftestError, explaining } from '../support/errors.js';
import { remember } from '../support/memo.js';
import { decode } from '../values/decode.js';
import { formatValue } from '../values/format.js';
import { snapshotOf } from '../values/snapshot.js';
import { ANY } from '../values/value.js';
import type { Value } from '../values/value.js';
import { Agenda } from './agenda.js';
import { Answer } from './answer.js';
import { Behaviours } from './behaviours.js';
import type { Behaviour } from './behaviours.js';
import { Demand, Expectation } from './expectation.js';
import { Asker } from './implementation.js';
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
export interface Stretch {
  readonly answer: Answer;
  readonly count: number;
  readonly guess: boolean;
}

export interface MockOwner {
  variantsOf(name: string): readonly Variant[];
  /** Called before each change to a mock. Throws if there can be none now. */
  change(): void;
}

function zeroOf({ signature: { result } }: Variant): unknown {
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
  readonly #asker = new Asker();
  readonly #combined = new WeakMap<Answer, WeakMap<Answer, Answer>>();
  #agenda = new Agenda();
  #behaviours = new Behaviours();
  #calls = 0;

  constructor(target: Target, owner: MockOwner) {
    this.name = target.name;
    this.#target = target;
    this.#owner = owner;
  }

  get variants(): readonly Variant[] {
    return this.#owner.variantsOf(this.name);
  }

  change(): void {
    this.#owner.change();
    this.#agenda.recount();
  }

  expect(args: readonly unknown[]): Expectation {
    this.change();
    const names = this.#target.prototype.parameters.map(({ name }) => name);
    if (args.length !== names.length) {
      const takes = `${names.length} argument${names.length === 1 ? '' : 's'}`;
      throw new EbpftestError(
        `${this.name}(${names.join(', ')}) takes ${takes}, but expect() was given ${args.length}. ANY matches any argument.`,
      );
    }
    const { variants } = this;
    const refusals = variants.flatMap((variant) => {
      try {
        explaining(`Cannot expect ${this.name}()`, () => checkArguments(variant, args));
        return [];
      } catch (error) {
        return [error];
      }
    });
    if (refusals.length > 0 && refusals.length === variants.length) throw refusals[0];
    const demand = new Demand(this, args);
    this.#agenda.add(demand);
    return new Expectation(demand);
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
      throw new EbpftestError(`An implementation is a function, not ${formatValue(implementation)}.`);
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
    return this.#agenda.unmet().length > 0;
  }

  /** Forgets all expectations, and gives the unmet ones. */
  settle(): Demand[] {
    const unmet = this.#agenda.unmet();
    this.#agenda = new Agenda();
    return unmet;
  }

  #answerOf(demand: Demand | undefined, behaviour: Behaviour | undefined): Answer {
    const own = demand?.answer;
    const given = behaviour?.answer;
    if (!own || !given) return own ?? given ?? (this.#target.role === 'mock' || behaviour ? this.#zero : Answer.REAL);
    return remember(
      remember(this.#combined, own, () => new WeakMap()),
      given,
      () => Answer.of(given.result, demand.sets),
    );
  }

  /** The answer to a call that has been made. Throws if the test did not allow the call. */
  decide(record: LogRecord, during: string): Answer {
    let answer!: Answer;
    this.recorder!.record(argumentsOf(record), () => {
      this.#calls++;
      const demand = this.#agenda.take(record, during);
      const behaviour = demand?.returns ? undefined : this.#behaviours.take(this.#calls);
      if (!demand && !behaviour && this.#target.role === 'mock') throw this.#agenda.refuse(record, during);
      const implementation = behaviour?.implementation;
      answer = implementation
        ? this.#asker.ask(implementation, record, demand?.sets ?? {})
        : this.#answerOf(demand, behaviour);
      return answer.result === undefined && answer !== Answer.REAL ? zeroOf(record.variant) : answer.result;
    });
    return answer;
  }

  /** Whether a call that the test allows could get another answer than `predict` says. */
  isUnpredictable(): boolean {
    const behaviours = this.#behaviours.remaining(this.#calls);
    if (behaviours.some(({ implementation }) => implementation)) return true;
    const pending = this.#agenda.pending();
    if (!pending.some(({ answer }) => answer)) return false;
    if (pending.slice(0, -1).some(({ most }) => most === Infinity)) return true;
    const lenient = behaviours.length > 0 || this.#target.role !== 'mock';
    return lenient && pending.some(({ args }) => args.some((arg) => arg !== ANY));
  }

  /** The answers to all coming calls, supposing that each is the one expected next. The last stretch has no end. */
  predict(): Stretch[] {
    const { once, nth, always } = this.#behaviours;
    const numbered = [...nth.keys()].filter((call) => call > this.#calls).sort((a, b) => b - a);
    const pending = this.#agenda.pending();
    const stretches: Stretch[] = [];
    let [calls, taken] = [this.#calls, this.#behaviours.taken];
    for (const demand of [...pending, undefined]) {
      const open = demand?.most === Infinity && demand !== pending.at(-1);
      let left = !demand ? Infinity : (open ? demand.least : demand.most) - demand.calls;
      while (left > 0) {
        while (numbered.at(-1)! <= calls) numbered.pop();
        const single = demand?.returns
          ? undefined
          : (nth.get(calls + 1) ?? (taken < once.length ? once[taken++] : undefined));
        const behaviour = demand?.returns ? undefined : (single ?? always);
        const count = single ? 1 : demand?.returns ? left : Math.min(left, (numbered.at(-1) ?? Infinity) - calls - 1);
        const guess = behaviour ? !behaviour.answer : !demand && this.#target.role === 'mock';
        stretches.push({ answer: this.#answerOf(demand, behaviour), count, guess });
        if (count === Infinity) return stretches;
        calls += count;
        left -= count;
      }
    }
    return stretches;
  }
}
