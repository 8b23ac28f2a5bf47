/**
 * The loader for coverage and the trace. The plain programs alone decide whether a load succeeds. Once the verifier has
 * taken them, instrumented ones run in their place, on the same maps. Each program gets as much as the verifier takes.
 */
import { constants } from 'node:os';
import { CompileError } from '../../compile/clang/driver.js';
import type { LoadedObject, MapOptions } from '../../kernel/load.js';
import { kernelId } from '../../kernel/system.js';
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import { sourceOf } from '../../object/call-graph.js';
import { LOG_STATS } from '../../kernel/verifier-stats.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { hashOf, readCache, writeCache } from '../../support/cache.js';
import { hasCode } from '../../support/errors.js';
import { BoundedMap, getOrCreate, lazy } from '../../support/memo.js';
import { listOf } from '../../support/names.js';
import type { DataOptions } from '../common/options.js';
import { PlainLoader, knownCodegen, reusing } from '../load/loader.js';
import type { FirstLoad, Loader } from '../load/loader.js';
import { mapOptionsFor, sharingMapOptions } from '../load/map-options.js';
import { tryLoad } from '../load/request.js';
import type { FailedLoad, Loaded } from '../load/request.js';
import { imageOf } from '../plan/image.js';
import type { CodegenOptions, Image } from '../plan/image.js';
import type { Plan } from '../plan/plan.js';
import { Descent, choicesOf, keyOfChoice, levelsIn } from './descent.js';
import type { Choice, Refusal } from './descent.js';
import type { Instrumentation, Level, Outcome } from './instrumentation.js';
import { instrumentedImageOf } from './instrumented-image.js';
import type { InstrumentedImage } from './instrumented-image.js';

/** By each program's name. */
type Descents = Map<string, Descent>;

/** For each plain plan: what is known of the data and generated code with which the verifier has taken it. */
const accepted = new WeakMap<Plan, BoundedMap<string, Descents>>();

const withLabels = (choice: Choice): string => `with ${listOf(levelsIn(choice).map(({ label }) => label))}`;

function reasonFor(error: unknown, choice: Choice): string {
  const text =
    error instanceof CompileError
      ? `clang refuses it: ${/error: (.*)/.exec(error.diagnostics)?.[1] ?? error.diagnostics.trim()}`
      : (error as Error).message.split('\n\n')[0]!.replaceAll('\n', ' ');
  return `${withLabels(choice)}, ${text}`;
}

/** What the last of these levels that can be built would have recorded. */
function tableOfLast(refusals: readonly (Refusal & { tried: Level })[]): unknown {
  for (const { build, tried } of refusals.toReversed()) {
    try {
      return build().tables.get(tried.key);
    } catch (error) {
      // Its refusal has the reason.
      if (hasCode(error, 'ERR_VM')) throw error;
    }
  }
  return undefined;
}

const isTooLarge = ({ failure }: FailedLoad): boolean => failure.errno === constants.errno.E2BIG;

/**
 * Unless it is given a log level, libbpf repeats a refused load to get the whole log. That of a used-up budget takes
 * twenty times as long as the load, and says nothing more.
 */
function withoutLongLog(load: (logLevel?: number) => Loaded | FailedLoad): Loaded | FailedLoad {
  const brief = load(LOG_STATS);
  return brief.ok || isTooLarge(brief) ? brief : load();
}

/** To be raised when the same level could get another answer from the verifier. */
const FORMAT = 'instrumented 1';

/** Objects on the same maps as one. A program is taken from the last that has it. */
const joined = (parts: readonly LoadedObject[], owned: readonly LoadedObject[]): LoadedObject => ({
  ...parts[0]!,
  programs: new Map(parts.flatMap(({ programs }) => [...programs])),
  close: () => owned.forEach((part) => part.close()),
});

export class InstrumentedLoader implements Loader {
  readonly #plan: Plan;
  readonly #data: DataOptions;
  readonly #plain: PlainLoader;
  readonly #all: readonly Instrumentation[];
  readonly #choices: readonly Choice[];
  /** Encoded once for each plan, since the test may change the values that it gave. */
  readonly #mapOptions = new Map<Plan, readonly MapOptions[]>();

  constructor(plan: Plan, data: DataOptions, all: readonly Instrumentation[]) {
    this.#plan = plan;
    this.#data = { ...data };
    this.#plain = new PlainLoader(plan, this.#data);
    this.#all = all;
    this.#choices = choicesOf(all);
  }

  load(mockMemory: MockMemoryMap | undefined): FirstLoad {
    const direct = this.#loadDirectly(mockMemory);
    if (direct) return { mapOwner: direct.kernel, loaded: direct };
    const { mapOwner, loaded } = this.#plain.load(mockMemory);
    const parts = this.#loadParts(loaded.codegen, mockMemory, reusing(mapOwner));
    return { mapOwner, loaded: { ...loaded, kernel: joined([mapOwner, ...parts], parts) } };
  }

  reload(
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | FailedLoad {
    const plain = this.#isAllInstrumented(codegen) ? undefined : this.#reloadPlain(codegen, mockMemory, reused);
    if (plain && !plain.ok) return plain;
    const parts = this.#loadParts(codegen, mockMemory, reused);
    const rest =
      plain ?? (this.#isAllInstrumented(codegen) ? undefined : this.#reloadPlain(codegen, mockMemory, reused));
    const all = rest?.ok ? [rest.kernel, ...parts] : parts;
    if (!rest || rest.ok)
      return { ok: true, codegen, image: imageOf(this.#plan, codegen, mockMemory), kernel: joined(all, all) };
    parts.forEach((part) => part.close());
    return rest;
  }

  checkpoint(): () => void {
    const restorers = this.#all.map((one) => one.checkpoint());
    return () => restorers.forEach((restore) => restore());
  }

  close(): void {
    for (const one of this.#all) one.close();
  }

  #reloadPlain(
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | FailedLoad {
    const names = new Set(this.#mapOptionsOf(this.#plan).map(({ name }) => name));
    return this.#plain.reload(
      codegen,
      mockMemory,
      reused.filter(({ name }) => names.has(name)),
    );
  }

  /** Skips the plain load, where an earlier collection has shown that it and the first choice would succeed. */
  #loadDirectly(mockMemory: MockMemoryMap | undefined): Loaded | undefined {
    const codegen = knownCodegen(this.#plan);
    const descents = codegen && this.#knownOf(codegen);
    if (!descents || [...descents.values()].some(({ refusals }) => refusals.length > 0)) return undefined;
    const image = instrumentedImageOf(this.#plan, levelsIn(this.#choices[0]!), codegen, mockMemory);
    if (!this.#plan.sections.every((name) => image.instrumented.shared.has(name))) return undefined;
    const maps = [
      ...sharingMapOptions(image.instrumented.plan, this.#data),
      ...this.#ownMaps(image, this.#choices[0]!),
    ];
    const outcome = tryLoad(image.instrumented.plan, codegen, mockMemory, maps, image.of([...descents.keys()]));
    if (!outcome.ok) return undefined;
    this.#report(imageOf(this.#plan, codegen, mockMemory), descents, () => image);
    return { ...outcome, image: imageOf(this.#plan, codegen, mockMemory) };
  }

  /** Call it only once the verifier has taken the plain programs. Gives an object for each choice that some program got. */
  #loadParts(
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): LoadedObject[] {
    const { programs } = imageOf(this.#plan, codegen, mockMemory);
    const known = getOrCreate(accepted, this.#plan, () => new BoundedMap(256));
    const descents = getOrCreate(
      known,
      this.#keyOf(codegen),
      (): Descents => new Map(programs.map(({ fn }) => [fn.name, new Descent(this.#choices)])),
    );
    const parts: LoadedObject[] = [];
    const used = new Map<string, InstrumentedImage>();
    try {
      for (;;) {
        const waiting = [...descents].filter(([name, { isPlain }]) => !isPlain && !used.has(name));
        if (waiting.length === 0) break;
        // Those that are furthest behind go first, so that programs that end at one choice share an object.
        const { choice } = waiting
          .map(([, one]) => one)
          .reduce((a, b) => (b.refusals.length < a.refusals.length ? b : a));
        const group = new Map(waiting.filter(([, one]) => keyOfChoice(one.choice) === keyOfChoice(choice)));
        const part = this.#tryChoice(choice, group, codegen, mockMemory, reused);
        if (!part) continue;
        parts.push(part.kernel);
        for (const name of group.keys()) used.set(name, part.image);
      }
    } catch (error) {
      parts.forEach((part) => part.close());
      throw error;
    }
    this.#report(imageOf(this.#plan, codegen, mockMemory), descents, (name) => used.get(name));
    return parts;
  }

  /** Loads the whole group, or else moves at least one of its programs on. */
  #tryChoice(
    choice: Choice,
    group: Descents,
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): { kernel: LoadedObject; image: InstrumentedImage } | undefined {
    const build = (): InstrumentedImage => instrumentedImageOf(this.#plan, levelsIn(choice), codegen, mockMemory);
    const cacheKey = (name: string): string =>
      hashOf(this.#cacheKey(), this.#keyOf(codegen), keyOfChoice(choice), name);
    const refuseAll = (reason: string): void => group.forEach((one) => one.refuse({ choice, reason, build }));
    for (const [name, descent] of group) {
      const reason = readCache(cacheKey(name));
      if (reason) return void descent.refuse({ choice, reason: Buffer.from(reason).toString(), build });
    }
    try {
      const image = build();
      const own = image.of([...group.keys()]);
      const maps = this.#sharing(image, choice, reused);
      const outcome = withoutLongLog((logLevel) =>
        tryLoad(image.instrumented.plan, codegen, mockMemory, maps, own, logLevel),
      );
      if (outcome.ok) return { kernel: outcome.kernel, image };
      const { program, log, cause } = outcome.failure;
      const { text, instruction } = verifierMessageIn(log);
      // The brief log may start with remarks on global functions.
      const said = text.split('\n').at(isTooLarge(outcome) ? -1 : 0);
      const reason = `${withLabels(choice)} in it, the verifier refuses ${program}(): ${said || cause}`;
      const [descent, fn] = [group.get(program), own.object.functions.get(program)];
      // The verifier takes a second or more to use up its budget.
      if (isTooLarge(outcome)) writeCache(cacheKey(program), Buffer.from(reason));
      const at =
        fn && instruction !== undefined && !isTooLarge(outcome) ? sourceOf(own.object, fn, instruction) : undefined;
      if (descent)
        descent.refuse({ choice, reason, build }, at?.file && at.line ? { file: at.file, line: at.line } : undefined);
      else refuseAll(reason);
    } catch (error) {
      if (hasCode(error, 'ERR_VM')) throw error;
      // Whatever else goes wrong here costs the programs this choice, and the test nothing.
      refuseAll(reasonFor(error, choice));
    }
    return undefined;
  }

  #report({ programs }: Image, descents: Descents, imageFor: (name: string) => InstrumentedImage | undefined): void {
    this.#all.forEach((instrumentation, own) => {
      const outcomes = programs.map((program): Outcome<unknown> => {
        const { choice, refusals } = descents.get(program.fn.name)!;
        const level = choice[own];
        const fuller = refusals.flatMap((refusal) => {
          const tried = refusal.choice[own];
          return tried && tried.key !== level?.key ? { ...refusal, tried } : [];
        });
        return {
          program,
          level,
          table: level && imageFor(program.fn.name)!.tables.get(level.key),
          refusedTable: () => tableOfLast(fuller),
          reason: level === instrumentation.levels[0] ? undefined : fuller.at(-1)?.reason,
        };
      });
      instrumentation.loaded(outcomes);
    });
  }

  readonly #dataKey = lazy(() =>
    hashOf(
      ...this.#all.map(({ levels }) => levels.map(({ key }) => key).join()),
      ...this.#mapOptionsOf(this.#plan).map(
        ({ maxEntries, valueSize, initialValue }) => initialValue ?? `${maxEntries} ${valueSize}`,
      ),
    ),
  );

  readonly #cacheKey = lazy(() =>
    hashOf(FORMAT, kernelId(), this.#plan.build.bytes, JSON.stringify(this.#plan.options)),
  );

  #keyOf(codegen: CodegenOptions): string {
    return this.#dataKey() + JSON.stringify(codegen);
  }

  #knownOf(codegen: CodegenOptions): Descents | undefined {
    return accepted.get(this.#plan)?.get(this.#keyOf(codegen));
  }

  /** Whether the verifier is known to take the plain programs, and none of them has to run. */
  #isAllInstrumented(codegen: CodegenOptions): boolean {
    const descents = [...(this.#knownOf(codegen)?.values() ?? [])];
    return descents.length > 0 && descents.every(({ isPlain }) => !isPlain);
  }

  #mapOptionsOf(plan: Plan): readonly MapOptions[] {
    return getOrCreate(this.#mapOptions, plan, () => mapOptionsFor(plan, this.#data));
  }

  #ownMaps({ tables }: InstrumentedImage, choice: Choice): MapOptions[] {
    return choice.flatMap((level, own) => (level ? this.#all[own]!.mapsFor(tables.get(level.key)) : []));
  }

  /** The maps for a load of `image`: those of `reused` that it can share, new ones, and the instrumentation's memory. */
  #sharing(image: InstrumentedImage, choice: Choice, reused: readonly MapOptions[]): MapOptions[] {
    const { plan, shared } = image.instrumented;
    const maps = this.#mapOptionsOf(plan).map(
      (options) => (shared.has(options.name) && reused.find(({ name }) => name === options.name)) || options,
    );
    return [...maps, ...this.#ownMaps(image, choice)];
  }
}
