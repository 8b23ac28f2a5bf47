/**
 * The loader for coverage and other instrumentation. The plain programs alone decide whether a load succeeds. Once the
 * verifier has taken them, instrumented ones run in their place, on the same maps, unless it refuses those.
 */
import { CompileError } from '../../compile/clang/driver.js';
import type { MapOptions } from '../../kernel/load.js';
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { hashOf } from '../../support/cache.js';
import { EbpftestError } from '../../support/errors.js';
import { BoundedMap, getOrCreate, lazy } from '../../support/memo.js';
import type { DataOptions } from '../common/options.js';
import { PlainLoader, knownCodegen, reusing } from '../load/loader.js';
import type { FirstLoad, Loader } from '../load/loader.js';
import { mapOptionsFor } from '../load/map-options.js';
import { tryLoad } from '../load/request.js';
import type { FailedLoad, Loaded } from '../load/request.js';
import { imageOf } from '../plan/image.js';
import type { CodegenOptions, Image } from '../plan/image.js';
import type { Plan } from '../plan/plan.js';
import { withLabels } from './instrumentation.js';
import type { Instrumentation } from './instrumentation.js';
import { instrumentedPlanOf } from './instrumented-plan.js';
import type { InstrumentedPlan } from './instrumented-plan.js';

/** For each plain plan: the data and generated code with which the verifier has taken it. */
const accepted = new WeakMap<Plan, BoundedMap<string, true>>();

const stubsOf = ({ variants }: Image): string =>
  JSON.stringify(variants.map((one) => [one.key, [...one.compared].sort()]));

export class InstrumentedLoader implements Loader {
  readonly #plan: Plan;
  readonly #data: DataOptions;
  readonly #plain: PlainLoader;
  readonly #all: readonly Instrumentation[];
  /** Encoded once for each plan, since the test may change the values that it gave. */
  readonly #mapOptions = new Map<Plan, readonly MapOptions[]>();
  #instrumented: InstrumentedPlan | undefined;

  constructor(plan: Plan, data: DataOptions, all: readonly Instrumentation[]) {
    this.#plan = plan;
    this.#data = { ...data };
    this.#plain = new PlainLoader(plan, this.#data);
    this.#all = all;
    if (!plan.source.c)
      for (const one of all) one.giveUp('it is an object, with no C to count in. Open its C file instead.');
  }

  load(mockMemory: MockMemoryMap | undefined): FirstLoad {
    const direct = this.#loadDirectly(mockMemory);
    if (direct) return { mapOwner: direct.kernel, loaded: direct };
    const { mapOwner, loaded } = this.#plain.load(mockMemory);
    this.#noteAccepted(loaded.codegen);
    return { mapOwner, loaded: this.#tryInstrumented(loaded.codegen, mockMemory, reusing(mapOwner)) ?? loaded };
  }

  reload(
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | FailedLoad {
    const loadPlain = (): Loaded | FailedLoad =>
      this.#plain.reload(codegen, mockMemory, this.#instrumented ? this.#sharing(this.#plan, reused) : reused);
    const plain = this.#isAccepted(codegen) ? undefined : loadPlain();
    if (plain && !plain.ok) return plain;
    this.#noteAccepted(codegen);
    const instrumented = this.#tryInstrumented(codegen, mockMemory, reused);
    if (instrumented) plain?.kernel.close();
    return instrumented ?? plain ?? loadPlain();
  }

  checkpoint(): () => void {
    const restorers = this.#all.map((one) => one.checkpoint());
    return () => restorers.forEach((restore) => restore());
  }

  close(): void {
    for (const one of this.#all) one.close();
  }

  /** Skips the plain load, where an earlier collection has shown that it would succeed. */
  #loadDirectly(mockMemory: MockMemoryMap | undefined): Loaded | undefined {
    const codegen = knownCodegen(this.#plan);
    const instrumented = codegen && this.#isAccepted(codegen) && this.#attempt(() => this.#prepare());
    if (!instrumented || !this.#plan.variables.every(({ section }) => instrumented.shared.has(section.name)))
      return undefined;
    return this.#tryInstrumented(codegen, mockMemory, []);
  }

  #tryInstrumented(
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | undefined {
    return this.#attempt(() => {
      const { plan } = this.#prepare();
      const labels = withLabels(this.#all);
      if (stubsOf(imageOf(plan, codegen, mockMemory)) !== stubsOf(imageOf(this.#plan, codegen, mockMemory))) {
        throw new EbpftestError(
          'ERR_UNSUPPORTED',
          `${labels}, its mocks would record their arguments differently. Mock their callers instead.`,
        );
      }
      const outcome = tryLoad(plan, codegen, mockMemory, this.#sharing(plan, reused));
      if (outcome.ok) return outcome;
      const { program, log, cause } = outcome.failure;
      throw new EbpftestError(
        'ERR_UNSUPPORTED',
        `${labels} in it, the verifier refuses ${program}(): ${verifierMessageIn(log).text || cause}`,
      );
    });
  }

  #prepare(): InstrumentedPlan {
    return (this.#instrumented ??= instrumentedPlanOf(this.#plan, this.#plan.source.c!, this.#all));
  }

  /** If `action` fails, the instrumentation gives up, and the test goes on with the plain programs. */
  #attempt<T>(action: () => T): T | undefined {
    if (!this.#all.every(({ active }) => active)) return undefined;
    try {
      return action();
    } catch (error) {
      const reason =
        error instanceof CompileError
          ? `${withLabels(this.#all)}, clang refuses it: ${/error: (.*)/.exec(error.diagnostics)?.[1] ?? error.diagnostics.trim()}`
          : (error as Error).message.split('\n\n')[0]!.replaceAll('\n', ' ');
      for (const one of this.#all) one.giveUp(reason);
      return undefined;
    }
  }

  readonly #dataKey = lazy(() =>
    hashOf(...this.#mapOptionsOf(this.#plan).map(({ maxEntries, initialValue }) => initialValue ?? `${maxEntries}`)),
  );

  #keyOf(codegen: CodegenOptions): string {
    return this.#dataKey() + JSON.stringify(codegen);
  }

  #noteAccepted(codegen: CodegenOptions): void {
    getOrCreate(accepted, this.#plan, () => new BoundedMap(256)).set(this.#keyOf(codegen), true);
  }

  #isAccepted(codegen: CodegenOptions): boolean {
    return accepted.get(this.#plan)?.has(this.#keyOf(codegen)) ?? false;
  }

  #mapOptionsOf(plan: Plan): readonly MapOptions[] {
    return getOrCreate(this.#mapOptions, plan, () => mapOptionsFor(plan, this.#data));
  }

  /** The maps for a load of `plan`: the instrumentation's memory, those of `reused` that it can share, and new ones. */
  #sharing(plan: Plan, reused: readonly MapOptions[]): MapOptions[] {
    return this.#mapOptionsOf(plan).map((options) => {
      const { name } = options;
      const owner = this.#all.find(({ section }) => section === name);
      if (owner) return { name, reuseFd: owner.memoryFd(plan.source.c!) };
      return (this.#instrumented!.shared.has(name) && reused.find((map) => map.name === name)) || options;
    });
  }
}
