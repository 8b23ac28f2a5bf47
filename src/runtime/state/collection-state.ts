/** One live collection: what it has in the kernel, its reloads, and whether it may be used now. */
import { onOneCpu } from '../../kernel/cpu.js';
import { programId } from '../../kernel/load.js';
import type { LoadedObject } from '../../kernel/load.js';
import type { MapAccess } from '../../kernel/map-access.js';
import { MockController } from '../../mock/controller.js';
import type { MockEnvironment, RefusedFeatures } from '../../mock/environment.js';
import type { CallShape, CallerProgram } from '../../rewrite/call/caller.js';
import type { StubFeatures } from '../../rewrite/stubs/features.js';
import type { StubVariant } from '../../rewrite/stubs/variant.js';
import { EbpftestError } from '../../support/errors.js';
import type { DataOptions } from '../common/options.js';
import { reportLoad } from '../load/load-notices.js';
import { reusing } from '../load/loader.js';
import type { FirstLoad, Loader } from '../load/loader.js';
import { refusedFeatures } from '../load/reload-error.js';
import { errorFor } from '../load/request.js';
import type { FailedLoad, Loaded } from '../load/request.js';
import { verifyOriginal } from '../load/verify-original.js';
import type { Unchecked } from '../load/verify-original.js';
import { MapStore } from '../maps/open-maps.js';
import { followPrograms } from '../maps/program-slots.js';
import { hasMadeUpInput } from '../plan/image.js';
import type { CodegenOptions } from '../plan/image.js';
import type { Plan } from '../plan/plan.js';
import { Printer } from '../printk/capture.js';
import { checkpoint, nondeterministicHelpers } from '../rollback/checkpoint.js';
import type { UndoableRun } from '../rollback/checkpoint.js';
import { Journal } from '../rollback/journal.js';
import type { RunInput } from '../run/common/types.js';
import { holdHeap } from '../run/made-up/heap.js';
import { Runs } from '../trace/runs.js';
import type { LastRun } from '../trace/runs.js';
import type { Tracer } from '../trace/tracer.js';
import { LoadedCallers, logsAlike } from './loaded-callers.js';
import { SharedMockMemory } from './mock-memory.js';
import { announceRun } from './run-watcher.js';

const IN_IMPLEMENTATION =
  " inside a mock's implementation: the program is not paused there, so it would not be as the call left it. " +
  'Use it before or after run().';

export class CollectionState {
  readonly plan: Plan;
  readonly maps: MapStore;
  readonly journal = new Journal();
  readonly unchecked: Unchecked;
  /** Present where something is mocked or called. */
  readonly mockMemory: SharedMockMemory | undefined;
  /** Present where something is mocked. */
  readonly controller: MockController | undefined;
  /** Present with the option `printk`. */
  readonly printer: Printer | undefined;
  readonly runs: Runs;
  readonly data: DataOptions;
  #loader: Loader;
  /** Reloads reuse the first load's maps, so map descriptors never change. */
  readonly #mapOwner: LoadedObject;
  readonly #cleanups: (() => void)[] = [];
  readonly #hasMadeUpInput: boolean;
  /** The ids of the programs and functions that have run. */
  readonly #everRun = new Set<string>();
  readonly #callers = new LoadedCallers();
  #loaded: Loaded;
  #status: 'open' | 'in implementation' | 'closed' = 'open';
  #closedBecause = '';
  #closeCheck: (() => void) | undefined;
  #mockGuard: (() => void) | undefined;
  /** The id of the program or function that runs now, or ran last. */
  #running = '';

  /** Loads the plan. The state owns `loader` from here on, also if this throws. */
  static load(plan: Plan, data: DataOptions, loader: Loader, tracer?: Tracer): CollectionState {
    let mockMemory: SharedMockMemory | undefined;
    try {
      const unchecked = verifyOriginal(plan, data);
      reportLoad(plan, unchecked);
      mockMemory = plan.logSize === undefined ? undefined : SharedMockMemory.acquire(plan.logSize);
      return new CollectionState(plan, data, unchecked, loader, tracer, mockMemory, loader.load(mockMemory));
    } catch (error) {
      loader.close();
      mockMemory?.release();
      throw error;
    }
  }

  private constructor(
    plan: Plan,
    data: DataOptions,
    unchecked: Unchecked,
    loader: Loader,
    tracer: Tracer | undefined,
    mockMemory: SharedMockMemory | undefined,
    { mapOwner, loaded }: FirstLoad,
  ) {
    this.plan = plan;
    this.unchecked = unchecked;
    this.mockMemory = mockMemory;
    this.#loader = loader;
    this.#mapOwner = mapOwner;
    this.#loaded = loaded;
    this.#hasMadeUpInput = hasMadeUpInput(plan);
    this.onClose(holdHeap());
    this.maps = new MapStore(mapOwner, plan, data);
    this.onClose(() => this.maps.close());
    this.onClose(() => this.journal.close());
    this.onClose(() => this.#callers.close());
    this.printer = plan.options.printk ? new Printer() : undefined;
    this.controller = plan.targets.length > 0 ? new MockController(plan.targets, this.#mockEnvironment()) : undefined;
    this.runs = new Runs(plan, this.controller, tracer);
    this.data = data;
  }

  get fileName(): string {
    return this.plan.source.name;
  }

  /** The form of the generated code that is loaded now. */
  get codegen(): CodegenOptions {
    return this.#loaded.codegen;
  }

  /** Why it cannot be used now, as the rest of a sentence that starts "Cannot use map hits". */
  get unusableReason(): string | undefined {
    if (this.#status === 'open') return undefined;
    return this.#status === 'closed' ? `: its collection is closed${this.#closedBecause}.` : IN_IMPLEMENTATION;
  }

  /** `what` names the thing to be used, such as `map hits`. */
  checkUsable(what: string): void {
    if (this.#status !== 'open') throw new EbpftestError('ERR_STATE', `Cannot use ${what}${this.unusableReason}`);
  }

  /** Has `guard` called before each use of the mocks. It throws if the present test may not use them. */
  guardMocks(guard: () => void): void {
    this.#mockGuard = guard;
  }

  /** It changes with each reload. */
  programFd(name: string): number {
    return this.#callers.fdOf(name) ?? this.#loaded.kernel.programs.get(name)!;
  }

  /** The names of the programs, by their ids in the kernel. */
  programNames(): Map<number, string> {
    return new Map([...this.#loaded.kernel.programs].map(([name, fd]) => [programId(fd), name]));
  }

  /** A map or data section. */
  map(name: string): MapAccess {
    return this.maps.named(name);
  }

  /** Notes that the program or function with this id is about to run on the collection's maps. */
  noteRun(id: string): void {
    announceRun(this, id);
    if (id !== this.#running) this.#everRun.add(id);
    this.#running = id;
  }

  /**
   * Runs the program or function with this id, with the mocks and the capture of printk if there are any. `label` names
   * the run in errors. `execute` makes the test-run, and is called again if a mock's answer needs a rerun. `input`
   * is that of a program's run.
   */
  run<T>(id: string, label: string, execute: () => T, input?: RunInput): T {
    this.noteRun(id);
    this.controller?.notePacket(input?.data);
    return this.runs.record(id, input, execute, (traced) => this.#perform(label, traced));
  }

  /** Runs `action` with the programs as another loader gives them, on the same maps. `tracer` traces its runs. */
  withLoader<T>(loader: Loader, tracer: Tracer | undefined, action: () => T): T {
    const use = (next: Loader): void => {
      this.#loader = next;
      const failed = this.#status === 'closed' ? undefined : this.reload(this.codegen);
      if (failed) throw errorFor(this.plan, failed);
    };
    const [own, ownTracer] = [this.#loader, this.runs.traceWith(tracer)];
    try {
      use(loader);
      return action();
    } finally {
      this.runs.traceWith(ownTracer);
      use(own);
      (this.#status === 'closed' ? own : loader).close();
    }
  }

  /** Loads the programs again with other generated code. Maps stay, and program arrays get the new programs. */
  reload(codegen: CodegenOptions): FailedLoad | undefined {
    const refillers = this.maps.holdingPrograms().map((map) => followPrograms(map, this));
    const old = this.#loaded.kernel;
    const outcome = this.#loader.reload(codegen, this.mockMemory, reusing(this.#mapOwner));
    if (!outcome.ok) return outcome;
    this.#loaded = outcome;
    for (const refill of refillers) refill();
    if (old !== this.#mapOwner) old.close();
    this.#callers.close();
    return undefined;
  }

  /** Loads the program that calls a function for another shape of arguments. The others stay as they are, if they can. */
  reshape({ name, program }: CallerProgram, shape: CallShape): FailedLoad | undefined {
    const codegen = { ...this.codegen, calls: { ...this.codegen.calls, [name]: shape } };
    if (!this.#callers.use(program, shape)) {
      const outcome = this.#loader.reloadOne?.(program, codegen, this.mockMemory, reusing(this.#mapOwner));
      if (outcome && !outcome.ok) return outcome;
      if (!outcome || !logsAlike(outcome.image, this.#loaded.image)) {
        outcome?.kernel.close();
        return this.reload(codegen);
      }
      this.#callers.add(program, shape, outcome.kernel);
    }
    this.#loaded = { ...this.#loaded, codegen };
    return undefined;
  }

  /** Has `check` called when the test itself closes the collection, which is closed whether that throws or not. */
  beforeUserClose(check: () => void): void {
    this.#closeCheck = check;
  }

  closeForUser(): void {
    try {
      if (this.#status === 'open') this.#closeCheck?.();
    } finally {
      this.close();
    }
  }

  reportRunsTo(last: LastRun | undefined): void {
    this.runs.reportTo(last);
  }

  onClose(cleanup: () => void): void {
    this.#cleanups.push(cleanup);
  }

  /** `because` continues the sentence "its collection is closed". */
  close(because = ''): void {
    if (this.#status === 'closed') return;
    this.checkUsable('close()');
    this.#status = 'closed';
    this.#closedBecause = because;
    for (const cleanup of this.#cleanups.splice(0).reverse()) cleanup();
    if (this.#loaded.kernel !== this.#mapOwner) this.#loaded.kernel.close();
    this.#mapOwner.close();
    this.mockMemory?.release();
    this.#loader.close();
  }

  #perform<T>(label: string, execute: () => T): T {
    const { printer, maps } = this;
    if (!printer && !this.controller) return maps.cpu.during(execute);
    return maps.cpu.during(() =>
      printer
        ? printer.during(label, execute, (captured) => this.#runWithMocks(label, captured))
        : this.#runWithMocks(label, execute),
    );
  }

  #runWithMocks<T>(label: string, execute: () => T): T {
    const { controller } = this;
    if (!controller) return execute();
    this.#mockGuard?.();
    return this.#hasMadeUpInput ? controller.runCheckingCallsFirst(label, execute) : controller.run(label, execute);
  }

  #reloadWith(wanted: ReadonlyMap<StubVariant, StubFeatures>): RefusedFeatures | undefined {
    const gained = Object.fromEntries([...wanted].map(([{ key }, features]) => [key, features]));
    const failed = this.reload({ ...this.codegen, features: { ...this.codegen.features, ...gained } });
    return failed && refusedFeatures(this.plan, failed, this.unchecked, wanted);
  }

  /** What must be known to undo a run of the program or function with this id. */
  runToUndo(id = this.#running): UndoableRun {
    return {
      plan: this.plan,
      reachable: this.plan.calledFrom(id),
      maps: this.maps,
      journal: this.journal,
      reloadWithJournal: (journal) => !this.reload({ ...this.codegen, journal }),
      calls: this.codegen.calls,
      everRun: this.#everRun,
      checkpointInstrumentation: () => this.#loader.checkpoint(),
    };
  }

  #mockEnvironment(): MockEnvironment {
    return {
      mockMemory: this.mockMemory!,
      variants: () => this.#loaded.image.variants,
      running: () => ({ id: this.#running, names: this.plan.calledFrom(this.#running).names }),
      checkUsable: () => {
        this.checkUsable('a mock');
        this.#mockGuard?.();
      },
      reload: (features) => this.#reloadWith(features),
      onOneCpu,
      checkpoint: () => checkpoint(this.runToUndo()),
      nondeterministicHelpers: () => nondeterministicHelpers(this.runToUndo()),
      suspend: (suspended) => void (this.#status = suspended ? 'in implementation' : 'open'),
    };
  }
}
