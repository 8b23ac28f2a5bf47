/**
 * Runs a program with its mocks. A program cannot wait for the test, so answers are written before the run, and each
 * call is judged afterwards. If a call should have had another answer, the run is undone and made again.
 */
import type { Target, Variant } from '../rewrite/variant.js';
import { EbpftestError } from '../support/errors.js';
import { listOf } from '../support/names.js';
import { Answer, sameReply } from './answer.js';
import { unmet } from './failures.js';
import { History, reportRealResults } from './history.js';
import { LogBuffer } from './log-buffer.js';
import { isNull, readRecord, skipLent, wordAt } from './log.js';
import type { LogRecord } from './log.js';
import { Mock } from './mock.js';
import type { Reply } from './reply.js';
import { Prompter, deliveredIn, exactAbilities, missingAbilities, scriptBytes } from './script.js';
import type { Lines } from './script.js';
import type { Stage } from './stage.js';

/** One call of `run`, through all of its reruns. */
interface Run {
  readonly during: string;
  readonly log: LogBuffer;
  /** Only where a rerun may be needed. */
  readonly retry: { undo(): void; history: History } | undefined;
  /** Where the first record that has not been judged starts. */
  resume: number;
  passedOn: Map<number, (result: unknown) => void> | undefined;
}

function checkedReply(answer: Answer, record: LogRecord): Reply {
  const { variant } = record;
  const reply = answer.replyFor(variant)!;
  if (reply instanceof EbpftestError) throw new EbpftestError(reply.message);
  for (const { parameter, bytes } of reply.parts) {
    const { name, capture } = variant.signature.parameters[parameter]!;
    const room = capture.as === 'buffer' ? record.view.getUint32(wordAt(record, capture.size), true) : Infinity;
    if (isNull(record, parameter) || bytes.length > room) {
      const reason =
        bytes.length > room ? `${bytes.length} bytes do not fit its ${room}` : 'the program passed a null pointer';
      throw new EbpftestError(`Cannot write through ${name} of ${variant.target.name}(): ${reason}.`);
    }
  }
  return reply;
}

export class Director {
  readonly mocks: ReadonlyMap<string, Mock>;
  /** A run has thrown for one of its calls or answers since the last `verify()`. */
  failed = false;
  readonly #stage: Stage;
  /** The stubs' places in the answers that stand in the scratchpad, while those are good for another run. */
  #prompters: Map<Mock, Prompter> | undefined;
  #scripted: readonly Variant[] = [];

  constructor(targets: readonly Target[], stage: Stage) {
    this.#stage = stage;
    const owner = {
      variantsOf: (name: string) => stage.variants().filter(({ target }) => target.name === name),
      change: () => {
        stage.checkUsable();
        this.forgetScript();
      },
    };
    this.mocks = new Map(targets.map((target) => [target.name, new Mock(target, owner)]));
  }

  forgetScript(): void {
    this.#prompters = undefined;
  }

  hasUnmet(): boolean {
    return [...this.mocks.values()].some((mock) => mock.hasUnmet());
  }

  verify(): void {
    const demands = [...this.mocks.values()].flatMap((mock) => mock.settle());
    this.forgetScript();
    this.failed = false;
    if (demands.length > 0) throw unmet(demands);
  }

  /** `during` names the run in errors. `execute` may be called more than once. */
  run<T>(during: string, execute: () => T): T {
    const stage = this.#stage;
    const prompters = stage.pad.user === this && this.#scripted === stage.variants() ? this.#prompters : undefined;
    const unpredictable = !prompters && [...this.mocks.values()].some((mock) => mock.isUnpredictable());
    if (!unpredictable) return this.#perform(during, execute, prompters, undefined);
    return stage.onOneCpu(() =>
      this.#perform(during, execute, undefined, { undo: stage.checkpoint(), history: new History() }),
    );
  }

  /**
   * The same, but what `execute` throws is held back until the calls have been judged: a run that went by guessed
   * answers may reach a fault that the right ones avoid.
   */
  runJudgingFirst<T>(during: string, execute: () => T): T {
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

  #perform<T>(during: string, execute: () => T, prompters: Map<Mock, Prompter> | undefined, retry: Run['retry']): T {
    const stage = this.#stage;
    const log = LogBuffer.take();
    const run: Run = { during, log, retry, resume: LogBuffer.START, passedOn: undefined };
    this.forgetScript();
    for (let again = false; ; again = true) {
      prompters ??= this.#writeScript(retry?.history);
      log.clear(stage.pad);
      const outcome = execute();
      log.fetch(stage.pad, during);
      if (again) this.#checkRepeated(run, 'last');
      if (this.#judge(run, prompters)) {
        if (again) this.#checkRepeated(run, 'all');
        if (run.passedOn) reportRealResults(log, this.#scripted, run.passedOn);
        if (!retry) this.#prompters = prompters;
        log.release();
        return outcome;
      }
      if (!retry)
        throw new EbpftestError(
          `A call made during ${during} got an answer that the test did not give. This is a fault in ebpftest.`,
        );
      retry.undo();
      prompters = undefined;
    }
  }

  #writeScript(history: History | undefined): Map<Mock, Prompter> {
    const stage = this.#stage;
    const mocks = [...this.mocks.values()];
    const stretches = mocks.map((mock) => (history?.answers.get(mock) ?? []).concat(mock.predict()));
    const lines = (): Lines[] => mocks.map(({ variants }, index) => ({ variants, stretches: stretches[index]! }));
    const missing = missingAbilities(lines());
    if (missing.size > 0) {
      this.failed = true;
      stage.enable(missing, () => exactAbilities(lines(), missing));
      this.failed = false;
    }
    stage.pad.write(0, scriptBytes(lines()));
    stage.pad.user = this;
    this.#scripted = stage.variants();

    return new Map(
      mocks.map((mock, index) => [mock, new Prompter(stretches[index]!, history?.answers.get(mock)?.length ?? 0)]),
    );
  }

  /** Goes through the new calls, and tells whether each had the answer that it should. */
  #judge(run: Run, prompters: Map<Mock, Prompter>): boolean {
    const { log, retry } = run;
    this.#stage.suspend(true);
    try {
      while ((run.resume = skipLent(log.view, run.resume, log.end)) < log.end) {
        const record = readRecord(log.view, run.resume, log.end, this.#scripted);
        run.resume = record.end;
        if (record.returned) continue;
        const mock = this.mocks.get(record.variant.target.name)!;
        const answer = mock.decide(record, run.during);
        const wanted = checkedReply(answer, record);
        if (answer === Answer.REAL) (run.passedOn ??= new Map()).set(record.start, mock.recorder!.amendLast());
        retry?.history.note(mock, record, answer);
        const given = deliveredIn(prompters.get(mock)!.next(), record.variant);
        if (!given || !sameReply(given, wanted)) return false;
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
      this.#stage.suspend(false);
    }
  }

  #checkRepeated({ log, retry }: Run, which: 'last' | 'all'): void {
    const name = retry!.history.departure(log, this.#scripted, which);
    if (name === undefined) return;
    const helpers = this.#stage.unsteadyHelpers();
    const remedy =
      helpers.length > 0 ? `Mock ${listOf(helpers)} too` : 'Mock what the program reads that changes between runs';
    throw new EbpftestError(
      `The program had to be run again to get an answer from the test, and its call to ${name}() was not the same the second time. ` +
        `${remedy}, or give answers in advance with mockReturnValue().`,
    );
  }
}
