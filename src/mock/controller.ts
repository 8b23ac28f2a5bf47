/**
 * Runs a program with its mocks. A program cannot wait for the test, so answers are written before the run, and each
 * call is checked afterwards. If a call should have had another answer, the run is undone and made again.
 */
import { entryOf } from '../rewrite/stubs/variant.js';
import type { Target, StubVariant } from '../rewrite/stubs/variant.js';
import { EbpftestError } from '../support/errors.js';
import { listOf } from '../support/names.js';
import { Answer, sameEncoding } from './answer.js';
import { unmet } from './failures.js';
import { enableAnswers } from './feature-search.js';
import { History, reportRealResults } from './history.js';
import { LogBuffer } from './log-buffer.js';
import { checkPacketLength, isNull, readRecord, skipOutPointees, wordAt } from './log.js';
import type { LogRecord } from './log.js';
import { Mock, resultShown } from './mock.js';
import { argumentsOf } from './recorded.js';
import { RunPacket } from './run-packet.js';
import type { EncodedAnswer } from './encoded-answer.js';
import { AnswerCursor, answerTableBytes, deliveredIn } from './answer-table.js';
import type { MockAnswers } from './answer-table.js';
import type { MockEnvironment, Running } from './environment.js';

/** One call of `run`, through all of its reruns. */
interface Run {
  readonly during: string;
  readonly log: LogBuffer;
  /** Only where a rerun may be needed. */
  readonly retry: { undo(): void; history: History } | undefined;
  /** Where the first record that has not been checked starts. */
  resume: number;
  passedOn: Map<number, (result: unknown) => void> | undefined;
}

export interface ObservedCall {
  readonly name: string;
  readonly args: readonly unknown[];
  /** Known once the run has ended. */
  readonly result: unknown;
}

function checkedEncoding(answer: Answer, record: LogRecord): EncodedAnswer {
  const { variant } = record;
  const encoded = answer.encodedFor(variant)!;
  if (encoded instanceof EbpftestError) throw new EbpftestError('ERR_ANSWER', encoded.message);
  for (const { parameter, buffer: bytes = [] } of encoded.writes) {
    const { name, capture } = variant.signature.parameters[parameter]!;
    const room = capture.as === 'buffer' ? record.view.getUint32(wordAt(record, capture.size), true) : Infinity;
    if (isNull(record, parameter) || bytes.length > room) {
      const reason =
        bytes.length > room ? `${bytes.length} bytes do not fit its ${room}` : 'the program passed a null pointer';
      throw new EbpftestError('ERR_ANSWER', `Cannot write through ${name} of ${variant.target.name}(): ${reason}.`);
    }
  }
  return encoded;
}

const canCall = ({ id, names }: Running, target: Target): boolean =>
  target.kind === 'program'
    ? id === target.name || names.has('bpf_tail_call')
    : id === target.name || names.has(entryOf(target));

export class MockController {
  /** By the names that the test gave. */
  readonly mocks: ReadonlyMap<string, Mock>;
  /** A run has thrown for one of its calls or answers since the last `verify()`. */
  failed = false;
  /** Is told of each call, with the number of bytes that the log had before it. */
  observer: ((offset: number, call: ObservedCall) => void) | undefined;
  readonly #environment: MockEnvironment;
  /** Each stub's place in the answer table. Kept for as long as that table can serve another run. */
  #cursors: Map<Mock, AnswerCursor> | undefined;
  #tableVariants: readonly StubVariant[] = [];
  /** By target: how many runs there have been that could call it. */
  readonly #tallies: { readonly target: Target; runs: number }[];
  readonly #packet = new RunPacket();
  readonly #byName: ReadonlyMap<string, Mock>;

  constructor(targets: readonly Target[], environment: MockEnvironment) {
    this.#environment = environment;
    const owner = {
      variantsOf: (name: string) => environment.variants().filter(({ target }) => target.name === name),
      change: () => {
        environment.checkUsable();
        this.forgetAnswerTable();
      },
      packet: this.#packet,
    };
    this.#tallies = targets.map((target) => ({ target, runs: 0 }));
    this.#byName = new Map(
      this.#tallies.map((tally) => [tally.target.name, new Mock(tally.target, { ...owner, runs: () => tally.runs })]),
    );
    this.mocks = new Map(targets.map(({ name, alias }) => [alias ?? name, this.#byName.get(name)!]));
  }

  forgetAnswerTable(): void {
    this.#cursors = undefined;
  }

  /** Sets the packet of the coming run. */
  notePacket(bytes: Uint8Array | undefined): void {
    if (this.#packet.matters && bytes !== this.#packet.bytes) this.forgetAnswerTable();
    this.#packet.bytes = bytes;
  }

  hasUnmet(): boolean {
    return [...this.mocks.values()].some((mock) => mock.hasUnmet());
  }

  verify(): void {
    const expectedCalls = [...this.mocks.values()].flatMap((mock) => mock.settle());
    this.forgetAnswerTable();
    this.failed = false;
    if (expectedCalls.length > 0) throw unmet(expectedCalls);
  }

  /** `during` names the run in errors. `execute` may be called more than once. */
  run<T>(during: string, execute: () => T): T {
    const environment = this.#environment;
    const cursors =
      environment.mockMemory.owner === this && this.#tableVariants === environment.variants()
        ? this.#cursors
        : undefined;
    const unpredictable = !cursors && [...this.mocks.values()].some((mock) => mock.isUnpredictable());
    if (!unpredictable) return this.#perform(during, execute, cursors, undefined);
    return environment.onOneCpu(() =>
      this.#perform(during, execute, undefined, { undo: environment.checkpoint(), history: new History() }),
    );
  }

  /**
   * Like `run`, but what `execute` throws is held back until the calls have been checked: a run that went by guessed
   * answers may reach a fault that the right ones avoid.
   */
  runCheckingCallsFirst<T>(during: string, execute: () => T): T {
    return this.run(during, (): (() => T) => {
      try {
        const outcome = execute();
        return () => outcome;
      } catch (error) {
        return () => {
          throw error;
        };
      }
    })();
  }

  #perform<T>(during: string, execute: () => T, cursors: Map<Mock, AnswerCursor> | undefined, retry: Run['retry']): T {
    const environment = this.#environment;
    const log = LogBuffer.take();
    const running = environment.running();
    for (const tally of this.#tallies) if (canCall(running, tally.target)) tally.runs++;
    const run: Run = { during, log, retry, resume: LogBuffer.START, passedOn: undefined };
    this.forgetAnswerTable();
    for (let again = false; ; again = true) {
      cursors ??= this.#writeAnswerTable(retry?.history);
      log.clear(environment.mockMemory);
      const outcome = execute();
      log.fetch(environment.mockMemory, during);
      if (again) this.#checkRepeated(run, 'last');
      if (this.#checkCalls(run, cursors)) {
        if (again) this.#checkRepeated(run, 'all');
        if (run.passedOn) reportRealResults(log, this.#tableVariants, run.passedOn);
        if (!retry) this.#cursors = cursors;
        log.release();
        return outcome;
      }
      if (!retry)
        throw new EbpftestError(
          'ERR_INTERNAL',
          `A call made during ${during} got an answer that the test did not give. This is a fault in ebpftest.`,
        );
      retry.undo();
      cursors = undefined;
    }
  }

  #writeAnswerTable(history: History | undefined): Map<Mock, AnswerCursor> {
    const environment = this.#environment;
    const mocks = [...this.mocks.values()];
    const ranges = mocks.map((mock) => (history?.answers.get(mock) ?? []).concat(mock.predict()));
    const answers = (): MockAnswers[] => mocks.map(({ variants }, index) => ({ variants, ranges: ranges[index]! }));
    try {
      enableAnswers(answers(), environment.reload);
    } catch (error) {
      this.failed = true;
      throw error;
    }
    environment.mockMemory.write(0, answerTableBytes(answers()));
    environment.mockMemory.owner = this;
    this.#tableVariants = environment.variants();

    return new Map(
      mocks.map((mock, index) => [mock, new AnswerCursor(ranges[index]!, history?.answers.get(mock)?.length ?? 0)]),
    );
  }

  /** Goes through the new calls, and tells whether each had the answer that it should. */
  #checkCalls(run: Run, cursors: Map<Mock, AnswerCursor>): boolean {
    const { log, retry } = run;
    this.#environment.suspend(true);
    try {
      while ((run.resume = skipOutPointees(log.view, run.resume, log.end)) < log.end) {
        checkPacketLength(log.view, run.resume, this.#tableVariants);
        const record = readRecord(log.view, run.resume, log.end, this.#tableVariants);
        run.resume = record.end;
        if (record.returned) continue;
        const mock = this.#byName.get(record.variant.target.name)!;
        const observed = this.observer && { name: mock.name, args: argumentsOf(record), result: undefined as unknown };
        if (observed) this.observer!(record.start - LogBuffer.START, observed);
        const answer = mock.decide(record, run.during);
        if (observed) observed.result = answer === Answer.REAL ? undefined : resultShown(answer, record.variant);
        const wanted = checkedEncoding(answer, record);
        if (answer === Answer.REAL) {
          const amend = mock.recorder!.amendLast();
          (run.passedOn ??= new Map()).set(
            record.start,
            observed ? (result: unknown) => amend((observed.result = result)) : amend,
          );
        }
        retry?.history.note(mock, record, answer);
        const given = deliveredIn(cursors.get(mock)!.next(), record.variant);
        if (!given || !sameEncoding(given, wanted)) return false;
      }
      return true;
    } catch (error) {
      this.failed = true;
      try {
        // From the failing call on, the run went by guesses.
        retry?.undo();
      } catch {
        // The first error matters more.
      }
      throw error;
    } finally {
      this.#environment.suspend(false);
    }
  }

  #checkRepeated({ log, retry }: Run, which: 'last' | 'all'): void {
    const name = retry!.history.firstDivergence(log, this.#tableVariants, which);
    if (name === undefined) return;
    const helpers = this.#environment.nondeterministicHelpers();
    const remedy =
      helpers.length > 0 ? `Mock ${listOf(helpers)} too` : 'Mock what the program reads that changes between runs';
    throw new EbpftestError(
      'ERR_RERUN',
      `The program had to be run again to get an answer from the test, and its call to ${name}() was not the same the second time. ` +
        `${remedy}, or give answers in advance with mockReturnValue().`,
    );
  }
}
