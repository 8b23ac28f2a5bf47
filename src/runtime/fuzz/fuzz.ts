/** `program.fuzz()`: replay what was saved, search, and turn a failure into a small one that is saved and explained. */
import { rmSync } from 'node:fs';
import type { FuzzOptions, FuzzResult } from '../../api/fuzz.js';
import { wellFormed } from '../../fuzz/layout.js';
import { save, savedIn } from '../../fuzz/saved.js';
import { search } from '../../fuzz/search.js';
import { shrink } from '../../fuzz/shrink.js';
import { failureOf, rethrowUnlessFailure } from '../../fuzz/target.js';
import type { Failure } from '../../fuzz/target.js';
import type { Trials } from '../../fuzz/trials.js';
import { count } from '../../packet/bytes.js';
import { CaptureError } from '../../packet/errors.js';
import { EbpftestError, withErrorContext } from '../../support/errors.js';
import { ownTime } from '../../support/own-time.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import { nondeterministicHelpers } from '../rollback/checkpoint.js';
import type { RunInput, RunResult } from '../run/common/types.js';
import type { CollectionState } from '../state/collection-state.js';
import { watchingRuns } from '../state/run-watcher.js';
import type { TestPlace } from '../test-framework.js';
import { budgetFor } from './budget.js';
import type { Budget } from './budget.js';
import { withFeedback, withTrace } from './feedback.js';
import { framingFor } from './framing.js';
import type { Framing } from './framing.js';
import { FuzzError, messageFor } from './fuzz-error.js';
import type { Report } from './fuzz-error.js';
import { LiveTarget } from './live-target.js';
import type { Check } from './live-target.js';
import { checkFuzzArguments, folderOf, seedsOf } from './options.js';
import { StartState } from './start-state.js';

export interface FuzzedProgram {
  readonly state: CollectionState;
  readonly selected: SelectedProgram;
  run(input: RunInput): RunResult;
  testPlace(): TestPlace | undefined;
}

/** A failure counts as repeatable if it fails so many times in a row. */
const CONFIRMATIONS = 5;

class Campaign {
  readonly #program: FuzzedProgram;
  readonly #name: string;
  readonly #framing: Framing;
  readonly #admit: (frame: Uint8Array) => Uint8Array | undefined;
  readonly #folder: string | undefined;
  readonly #target: LiveTarget;

  constructor(program: FuzzedProgram, options: FuzzOptions, check: Check, start: StartState) {
    const { state, selected, run } = program;
    const framing = framingFor(selected.type.name, options.ctx);
    this.#program = program;
    this.#name = selected.fn.name;
    this.#framing = framing;
    const mendAndFit = (frame: Uint8Array): Uint8Array | undefined => {
      const mended = wellFormed(frame);
      return mended && framing.fit(mended);
    };
    this.#admit = options.checksums === 'valid' && !framing.isBare ? mendAndFit : framing.fit;
    this.#folder = folderOf(options, program.testPlace);
    start.include(state, selected.fn.id);
    this.#target = new LiveTarget({ state, start, framing, ctx: options.ctx, check, run });
  }

  /** A wrong context, or a program that takes no packet, is not to pass for a failing input. */
  prepare(given: readonly Uint8Array[]): Uint8Array[] {
    const seeds = given.flatMap((seed) => this.#admit(this.#framing.toFrame(seed)) ?? []);
    if (seeds.length === 0) {
      const cause =
        "each seed is malformed beyond mending, or is not of a protocol and length that the program's type and context allow";
      throw new EbpftestError('ERR_ARGUMENT', `Cannot fuzz ${this.#name}(): ${cause}.`);
    }
    const longest = seeds.reduce((a, b) => (b.length > a.length ? b : a));
    withErrorContext(`Cannot fuzz ${this.#name}()`, () => this.#target.execute(longest));
    return seeds;
  }

  replaySaved(): void {
    for (const { path, packets } of this.#folder ? savedIn(this.#folder) : []) {
      const frames = packets.flatMap((packet) => this.#framing.fit(packet) ?? []);
      if (frames.length === 0) {
        throw new CaptureError(
          `Cannot replay ${path}: none of its packets is one that ${this.#name}() can be given with this context. ` +
            'Delete the file, or give this search a folder of its own.',
        );
      }
      const failure = failureOf(this.#target, frames);
      if (failure)
        throw this.#errorFor(failure, { origin: `replayed from ${path}`, saved: undefined, unsteady: undefined });
    }
  }

  search(seeds: readonly Uint8Array[], budget: Budget): FuzzResult {
    const target = this.#target;
    const { trials, failure } = withFeedback(this.#program.state, (feedback) => {
      const unguided = feedback.unguided(this.#name);
      if (unguided) console.warn(`ebpftest: the search of ${this.#name}() is unguided, because ${unguided}`);
      const options = { seeds, admit: this.#admit, ...budget };
      const trials = target.searching(unguided ? undefined : feedback, () => search(target, options));
      const { failure } = trials;
      // At once, so that Ctrl-C from here on loses nothing.
      return { trials, failure: failure && { ...failure, saved: this.#save(failure) } };
    });
    this.#showToCoverage(trials);
    if (failure) throw this.#settle(failure, `found after ${count(trials.runs, 'input')} with seed ${budget.seed}`);
    return { runs: trials.runs, corpus: trials.corpus.entries.map(({ packet }) => this.#framing.toInput(packet)) };
  }

  /** The search ran on a build of its own, so the collection's programs have not counted what it reached. */
  #showToCoverage({ corpus }: Trials): void {
    for (const { prelude, history = prelude, packet } of corpus.entries) this.#executeFromStart([...history, packet]);
  }

  /** Stops at a run that throws. Only what the search itself saw fail is reported. */
  #executeFromStart(frames: readonly Uint8Array[]): void {
    this.#target.reset();
    try {
      for (const frame of frames) this.#target.execute(frame);
    } catch (error) {
      rethrowUnlessFailure(error);
    }
  }

  #repeats({ packets }: Failure): boolean {
    return Array.from({ length: CONFIRMATIONS }).every(() => failureOf(this.#target, packets));
  }

  /** Confirms and shrinks it on the collection's own programs. */
  #settle(found: Failure & Pick<Report, 'saved'>, origin: string): EbpftestError {
    const small = this.#repeats(found) ? shrink(this.#target, found, this.#admit) : undefined;
    if (!small || !this.#repeats(small)) {
      const { state, selected } = this.#program;
      const unsteady = nondeterministicHelpers(state.runToUndo(selected.fn.id));
      return this.#errorFor(found, { origin, saved: found.saved, unsteady });
    }
    const saved = this.#save(small);
    if (typeof saved === 'string' && typeof found.saved === 'string' && saved !== found.saved)
      rmSync(found.saved, { force: true });
    return this.#errorFor(small, { origin, saved, unsteady: undefined });
  }

  /** A folder that cannot be written must not hide the failure. */
  #save({ packets }: Failure): Report['saved'] {
    try {
      return this.#folder && save(this.#folder, packets);
    } catch (error) {
      return error as Error;
    }
  }

  #traceOf({ packets }: Failure): string | undefined {
    const { state } = this.#program;
    if (!state.plan.source.c || state.unusableReason !== undefined) return undefined;
    return withTrace(state, () => {
      this.#executeFromStart(packets);
      const { last } = state.runs;
      return last?.trace && `${last.title}\n\n${last.trace.summary()}`;
    });
  }

  #errorFor(failure: Failure, details: Pick<Report, 'origin' | 'saved' | 'unsteady'>): EbpftestError {
    const { packets, error } = failure;
    const [framing, inRun] = [this.#framing, this.#target.isErrorOfRun(error)];
    const trace = details.unsteady ? undefined : this.#traceOf(failure);
    const message = messageFor({ packets, error, program: this.#name, inRun, framing, trace, ...details });
    return new FuzzError(message, packets.map(framing.toInput), error);
  }
}

/** The same packets must do the same each time that they run, or a failure could not be shrunk and replayed. */
function checkFixedAnswers({ state, selected }: FuzzedProgram): void {
  for (const [name, mock] of state.controller?.mocks ?? []) {
    if (mock.predict().length === 1) continue;
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `Cannot fuzz ${selected.fn.name}(): mocks.${name} has an answer or an expectation for a certain number of calls, ` +
        'which the first inputs would use up. Give it one for all calls, with mockReturnValue() or mockImplementation().',
    );
  }
}

export function fuzz(program: FuzzedProgram, options: FuzzOptions, check: Check): FuzzResult {
  checkFuzzArguments(options, check);
  checkFixedAnswers(program);
  const { name } = program.selected.fn;
  const [given, budget] = [seedsOf(options), budgetFor(name, options)];
  const start = new StartState(name);
  return ownTime(budget.showsProgress ? null : `fuzzing ${name}()`, () =>
    watchingRuns(start.include, () => {
      try {
        const campaign = new Campaign(program, options, check, start);
        const seeds = campaign.prepare(given);
        campaign.replaySaved();
        return campaign.search(seeds, budget);
      } finally {
        // A FuzzError has its own packets and trace, and the last run of a search that passed explains nothing.
        program.state.runs.forgetLast();
        start.close();
      }
    }),
  );
}
