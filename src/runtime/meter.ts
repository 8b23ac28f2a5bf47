/**
 * Coverage for one instance. The plain programs alone decide whether a load succeeds. Once the verifier has taken
 * them, counted ones run in their place, on the same maps, unless it refuses those.
 */
import { hashOf } from '../compile/cache.js';
import { CompileError } from '../compile/clang.js';
import { COUNTERS_SECTION, COUNTER_SIZE } from '../compile/ir-coverage.js';
import type { Legend } from '../compile/ir-coverage.js';
import type { MapWish } from '../kernel/load.js';
import { SharedMemory } from '../kernel/memory.js';
import { complaintIn } from '../kernel/verifier-log.js';
import type { Scratchpad } from '../rewrite/scratchpad.js';
import { EbpftestError } from '../support/errors.js';
import { BoundedMap, lazy, remember } from '../support/memo.js';
import { twinOf } from './counting.js';
import type { Twin } from './counting.js';
import { tryLoad } from './loader.js';
import type { Loaded, Refused } from './loader.js';
import type { Image, Plan, Tuning } from './plan.js';
import { mapWishes } from './settings.js';
import type { Settings } from './settings.js';
import type { Source } from './source.js';

/** Where counts go. */
export interface Tally {
  add(source: Source, legend: Legend, counts: BigUint64Array): void;
  unmeasured(source: Source, reason: string): void;
}

/** The settings and tunings with which the verifier has taken each plain plan. */
const accepted = new WeakMap<Plan, BoundedMap<string, true>>();

/** One load without counts spoils those of the whole file, so none is tried after it. */
const spoilt = new WeakMap<Source, string>();

const stubsOf = ({ variants }: Image): string =>
  JSON.stringify(variants.map((one) => [one.key, [...one.compared].sort()]));

function reasonFor(error: Error): string {
  if (error instanceof CompileError)
    return `with counters, clang refuses it: ${/error: (.*)/.exec(error.diagnostics)?.[1] ?? error.diagnostics.trim()}`;
  return error.message.split('\n\n')[0]!.replaceAll('\n', ' ');
}

export class Meter {
  readonly #plan: Plan;
  readonly #settings: Settings;
  readonly #tally: Tally;
  #twin: Twin | undefined;
  #counters: SharedMemory | undefined;

  constructor(plan: Plan, { variables, maps }: Settings, tally: Tally) {
    this.#plan = plan;
    this.#settings = { variables, maps };
    this.#tally = tally;
    if (!plan.source.c) spoilt.set(plan.source, 'it is an object, with no C to count in. Open its C file instead.');
  }

  /** Worked out once, since the test may change the values that it gave. */
  readonly #wishes = new Map<Plan, readonly MapWish[]>();

  readonly #settingsKey = lazy(() =>
    hashOf(...this.#wishesOf(this.#plan).map(({ maxEntries, initialValue }) => initialValue ?? `${maxEntries}`)),
  );

  /** A first load with counters, where an earlier instance has shown that the plain one would succeed. */
  shortcut(pad: Scratchpad | undefined): Loaded | undefined {
    const { accepted: tuning, variables } = this.#plan;
    if (!tuning || !this.#isAccepted(tuning) || !this.#prepare()) return undefined;
    const fits = variables.every(({ section }) => this.#twin!.shared.has(section.name));
    return fits ? this.#counted(tuning, pad, []) : undefined;
  }

  /** Notes that the verifier has taken the plain programs. Says whether counted ones are worth a try. */
  accept(tuning: Tuning): boolean {
    remember(accepted, this.#plan, () => new BoundedMap(256)).set(this.#keyOf(tuning), true);
    return this.#prepare();
  }

  /** `tryLoad` for an instance that has its maps. */
  reload(tuning: Tuning, pad: Scratchpad | undefined, reused: readonly MapWish[]): Loaded | Refused {
    const plain = this.#isAccepted(tuning) ? undefined : this.plain(tuning, pad, reused);
    if (plain && 'refusal' in plain) return plain;
    const counted = this.accept(tuning) ? this.#counted(tuning, pad, reused) : undefined;
    if (counted) plain?.kernel.close();
    return counted ?? plain ?? this.plain(tuning, pad, reused);
  }

  /** The same, without counters. */
  plain(tuning: Tuning, pad: Scratchpad | undefined, reused: readonly MapWish[]): Loaded | Refused {
    return tryLoad(this.#plan, tuning, pad, this.#twin ? this.#sharing(this.#plan, reused) : reused);
  }

  /** The result puts the counts back. */
  checkpoint(): () => void {
    const saved = this.#read();
    return () => this.#counters?.write(0, saved);
  }

  close(): void {
    const { source } = this.#plan;
    const reason = spoilt.get(source);
    if (reason !== undefined) this.#tally.unmeasured(source, reason);
    else if (this.#counters) this.#tally.add(source, this.#twin!.legend, new BigUint64Array(this.#read().buffer));
    this.#counters?.close();
    this.#counters = undefined;
  }

  #read(): Uint8Array {
    return this.#counters?.read(0, new Uint8Array(this.#twin!.legend.counters * COUNTER_SIZE)) ?? new Uint8Array();
  }

  #keyOf(tuning: Tuning): string {
    return this.#settingsKey() + JSON.stringify(tuning);
  }

  #isAccepted(tuning: Tuning): boolean {
    return accepted.get(this.#plan)?.has(this.#keyOf(tuning)) ?? false;
  }

  #wishesOf(plan: Plan): readonly MapWish[] {
    return remember(this.#wishes, plan, () => mapWishes(plan, this.#settings));
  }

  #sharing(plan: Plan, reused: readonly MapWish[]): MapWish[] {
    return this.#wishesOf(plan).map((wish) => {
      if (wish.name === COUNTERS_SECTION) return { name: wish.name, reuseFd: this.#counters!.fd };
      return (this.#twin!.shared.has(wish.name) && reused.find(({ name }) => name === wish.name)) || wish;
    });
  }

  /** Whatever goes wrong in `action` costs the file its coverage, and the test nothing. */
  #attempt<T>(action: () => T): T | undefined {
    if (spoilt.has(this.#plan.source)) return undefined;
    try {
      return action();
    } catch (error) {
      spoilt.set(this.#plan.source, reasonFor(error as Error));
      return undefined;
    }
  }

  #prepare(): boolean {
    const counters = this.#attempt(() => {
      this.#twin ??= twinOf(this.#plan, this.#plan.source.c!);
      return (this.#counters ??= SharedMemory.create(this.#twin.legend.counters * COUNTER_SIZE));
    });
    return counters !== undefined;
  }

  #counted(tuning: Tuning, pad: Scratchpad | undefined, reused: readonly MapWish[]): Loaded | undefined {
    return this.#attempt(() => {
      const { plan } = this.#twin!;
      if (stubsOf(plan.image(tuning, pad)) !== stubsOf(this.#plan.image(tuning, pad)))
        throw new EbpftestError('with counters, its mocks would see their arguments otherwise.');
      const outcome = tryLoad(plan, tuning, pad, this.#sharing(plan, reused));
      if ('kernel' in outcome) return outcome;
      const { program, log, cause } = outcome.refusal;
      throw new EbpftestError(
        `with counters in it, the verifier refuses ${program}(): ${complaintIn(log).text || cause}`,
      );
    });
  }
}
