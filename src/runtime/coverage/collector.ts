/**
 * Coverage for one instance. The plain programs alone decide whether a load succeeds. Once the verifier has taken
 * them, counted ones run in their place, on the same maps, unless it refuses those.
 */
import { hashOf } from '../../support/cache.js';
import { CompileError } from '../../compile/clang/driver.js';
import { COUNTERS_SECTION, COUNTER_SIZE } from '../../compile/coverage/counters.js';
import type { CoverageMapping } from '../../compile/coverage/counters.js';
import type { MapOptions } from '../../kernel/load.js';
import { SharedMemory } from '../../kernel/memory.js';
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { EbpftestError } from '../../support/errors.js';
import { BoundedMap, lazy, getOrCreate } from '../../support/memo.js';
import { twinOf } from './instrumented-plan.js';
import type { Twin } from './instrumented-plan.js';
import { tryLoad } from '../load/loader.js';
import type { Loaded, FailedLoad } from '../load/loader.js';
import type { Image, Plan, CodegenOptions } from '../plan/plan.js';
import { mapOptionsFor } from '../load/map-options.js';
import type { DataOptions } from '../load/map-options.js';
import type { Source } from '../source/source.js';

/** Where counts go. */
export interface CoverageSink {
  add(source: Source, mapping: CoverageMapping, counts: BigUint64Array): void;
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
  readonly #settings: DataOptions;
  readonly #coverageSink: CoverageSink;
  #twin: Twin | undefined;
  #counters: SharedMemory | undefined;

  constructor(plan: Plan, { variables, maps }: DataOptions, coverageSink: CoverageSink) {
    this.#plan = plan;
    this.#settings = { variables, maps };
    this.#coverageSink = coverageSink;
    if (!plan.source.c) spoilt.set(plan.source, 'it is an object, with no C to count in. Open its C file instead.');
  }

  /** Worked out once, since the test may change the values that it gave. */
  readonly #wishes = new Map<Plan, readonly MapOptions[]>();

  readonly #settingsKey = lazy(() =>
    hashOf(...this.#wishesOf(this.#plan).map(({ maxEntries, initialValue }) => initialValue ?? `${maxEntries}`)),
  );

  /** A first load with counters, where an earlier instance has shown that the plain one would succeed. */
  shortcut(mockMemory: MockMemoryMap | undefined): Loaded | undefined {
    const { accepted: codegen, variables } = this.#plan;
    if (!codegen || !this.#isAccepted(codegen) || !this.#prepare()) return undefined;
    const fits = variables.every(({ section }) => this.#twin!.shared.has(section.name));
    return fits ? this.#counted(codegen, mockMemory, []) : undefined;
  }

  /** Notes that the verifier has taken the plain programs. Says whether counted ones are worth a try. */
  accept(codegen: CodegenOptions): boolean {
    getOrCreate(accepted, this.#plan, () => new BoundedMap(256)).set(this.#keyOf(codegen), true);
    return this.#prepare();
  }

  /** `tryLoad` for an instance that has its maps. */
  reload(
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | FailedLoad {
    const plain = this.#isAccepted(codegen) ? undefined : this.plain(codegen, mockMemory, reused);
    if (plain && 'refusal' in plain) return plain;
    const counted = this.accept(codegen) ? this.#counted(codegen, mockMemory, reused) : undefined;
    if (counted) plain?.kernel.close();
    return counted ?? plain ?? this.plain(codegen, mockMemory, reused);
  }

  /** The same, without counters. */
  plain(
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | FailedLoad {
    return tryLoad(this.#plan, codegen, mockMemory, this.#twin ? this.#sharing(this.#plan, reused) : reused);
  }

  /** The result puts the counts back. */
  checkpoint(): () => void {
    const saved = this.#read();
    return () => this.#counters?.write(0, saved);
  }

  close(): void {
    const { source } = this.#plan;
    const reason = spoilt.get(source);
    if (reason !== undefined) this.#coverageSink.unmeasured(source, reason);
    else if (this.#counters)
      this.#coverageSink.add(source, this.#twin!.mapping, new BigUint64Array(this.#read().buffer));
    this.#counters?.close();
    this.#counters = undefined;
  }

  #read(): Uint8Array {
    return this.#counters?.read(0, new Uint8Array(this.#twin!.mapping.counters * COUNTER_SIZE)) ?? new Uint8Array();
  }

  #keyOf(codegen: CodegenOptions): string {
    return this.#settingsKey() + JSON.stringify(codegen);
  }

  #isAccepted(codegen: CodegenOptions): boolean {
    return accepted.get(this.#plan)?.has(this.#keyOf(codegen)) ?? false;
  }

  #wishesOf(plan: Plan): readonly MapOptions[] {
    return getOrCreate(this.#wishes, plan, () => mapOptionsFor(plan, this.#settings));
  }

  #sharing(plan: Plan, reused: readonly MapOptions[]): MapOptions[] {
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
      return (this.#counters ??= SharedMemory.create(this.#twin.mapping.counters * COUNTER_SIZE));
    });
    return counters !== undefined;
  }

  #counted(
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | undefined {
    return this.#attempt(() => {
      const { plan } = this.#twin!;
      if (stubsOf(plan.image(codegen, mockMemory)) !== stubsOf(this.#plan.image(codegen, mockMemory)))
        throw new EbpftestError('ERR_UNSUPPORTED', 'with counters, its mocks would see their arguments otherwise.');
      const outcome = tryLoad(plan, codegen, mockMemory, this.#sharing(plan, reused));
      if ('kernel' in outcome) return outcome;
      const { program, log, cause } = outcome.refusal;
      throw new EbpftestError(
        'ERR_UNSUPPORTED',
        `with counters in it, the verifier refuses ${program}(): ${verifierMessageIn(log).text || cause}`,
      );
    });
  }
}
