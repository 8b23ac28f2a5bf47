/** One load of a plan: what is in the kernel for a collection, and whether that may be used now. */
import { onOneCpu } from '../../kernel/cpu.js';
import { programId } from '../../kernel/load.js';
import type { LoadedObject } from '../../kernel/load.js';
import type { MapAccess } from '../../kernel/map-access.js';
import type { ProgramType } from '../../kernel/program-types.js';
import { MockController } from '../../mock/controller.js';
import type { MockEnvironment } from '../../mock/environment.js';
import type { StubFeatures } from '../../rewrite/stubs/features.js';
import type { StubVariant } from '../../rewrite/stubs/variant.js';
import { EbpftestError } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
import { checkpoint, nondeterministicHelpers } from '../rollback/checkpoint.js';
import { errorFor, firstLoad, tryLoad } from '../load/loader.js';
import type { Loaded, FailedLoad } from '../load/loader.js';
import { holdHeap } from '../run/made-up/heap.js';
import { checkOwnTypes } from '../load/verify-original.js';
import type { Unchecked } from '../load/verify-original.js';
import { followPrograms } from '../maps/program-slots.js';
import { MapStore } from '../maps/open-maps.js';
import type { Meter } from '../coverage/collector.js';
import { isMadeUp } from '../plan/stand-in-type.js';
import { SharedMockMemory } from './mock-memory.js';
import type { Plan, CodegenOptions } from '../plan/plan.js';
import { Printer } from '../printk/capture.js';
import type { Reachable } from '../plan/reachability.js';
import type { DataOptions } from '../load/map-options.js';
import { reloadNote } from '../load/verifier-error.js';

function describeGain(
  { target, signature, features: old }: StubVariant,
  { results, writes, buffers }: StubFeatures,
): string {
  const words = {
    null: 'returns null',
    number: 'returns a number that the test chose',
    memory: 'returns a pointer to made-up memory',
  };
  const written = [
    ...writes.slice(old.writes.length).map(({ parameter }) => parameter),
    ...Object.keys(buffers).map(Number),
  ];
  const deeds = [
    ...results.slice(old.results.length).map((mode) => words[mode]),
    ...written.map((index) => `writes through ${signature.parameters[index]!.name}`),
  ];
  return `a ${target.role} of ${target.name}() that ${listOf([...new Set(deeds)]) || words.number}`;
}

const isOfMadeUpType = ({ type }: { type: ProgramType }): boolean => isMadeUp(type);

const SUSPENDED =
  " inside a mock's implementation: the program is not paused there, so it would not be as the call left it. " +
  'Use it before or after run().';

export class CollectionState {
  readonly plan: Plan;
  readonly mockMemory: SharedMockMemory | undefined;
  readonly controller: MockController | undefined;
  readonly unchecked: Unchecked;
  readonly maps: MapStore;
  readonly printer: Printer | undefined;
  /** Present while coverage is on. `plan` stays the plain one, whichever programs run. */
  readonly meter: Meter | undefined;
  /** Called before each use of the mocks. Throws if the present test has no right to them. */
  guard: (() => void) | undefined;
  /** How many times the programs have been loaded again. Their descriptors change with it. */
  reloads = 0;
  /** The programs and functions that have run with mocks or printk, or been timed. */
  readonly everRun = new Set<string>();
  /** Its maps serve for good, so that their descriptors never change. */
  readonly #first: LoadedObject;
  readonly #cleanups: (() => void)[] = [];
  readonly #madeUp: boolean;
  #current: Loaded;
  /** Why it cannot be used now, to follow "Cannot use it". */
  #unusableReason: string | undefined;
  #root = '';

  constructor(plan: Plan, settings: DataOptions, meter?: Meter) {
    this.plan = plan;
    this.#madeUp = plan.programs.some(isOfMadeUpType) || plan.callees.some(isOfMadeUpType);
    this.unchecked = checkOwnTypes(plan, settings);
    this.meter = meter;
    this.mockMemory = plan.logSize === undefined ? undefined : SharedMockMemory.acquire(plan.logSize);
    let counted: Loaded | undefined;
    try {
      counted = meter?.shortcut(this.mockMemory);
      this.#current = counted ?? firstLoad(plan, settings, this.mockMemory);
    } catch (error) {
      meter?.close();
      this.mockMemory?.release();
      throw error;
    }
    this.#first = this.#current.kernel;
    this.onClose(holdHeap());
    this.maps = new MapStore(this.#first, plan.maps, settings);
    this.onClose(() => this.maps.close());
    this.printer = plan.options.printk ? new Printer() : undefined;
    if (!counted && meter?.accept(this.codegen)) this.reload(this.codegen);
    this.controller = plan.targets.length > 0 ? new MockController(plan.targets, this.#stage()) : undefined;
  }

  get codegen(): CodegenOptions {
    return this.#current.codegen;
  }

  /** All that the present run can get to. */
  get reach(): Reachable {
    return this.plan.calledFrom(this.#root);
  }

  get unusableReason(): string | undefined {
    return this.#unusableReason;
  }

  /** `what` names the thing to be used, such as `map hits`. */
  checkUsable(what: string): void {
    if (this.#unusableReason !== undefined) throw this.#unusable(what);
  }

  programFd(name: string): number {
    return this.#current.kernel.programs.get(name)!;
  }

  /** The names of the programs, by their ids in the kernel. */
  programNames(): Map<number, string> {
    return new Map([...this.#current.kernel.programs].map(([name, fd]) => [programId(fd), name]));
  }

  /** A map or data section. */
  map(name: string): MapAccess {
    return this.maps.named(name);
  }

  /** Runs a program, with the mocks and the capture of printk if there are any. `root` is its id, or that of the function that it calls. */
  run<T>(root: string, during: string, execute: () => T): T {
    if (root !== this.#root) this.everRun.add(root);
    this.#root = root;
    if (!this.printer) return this.#direct(during, execute);
    return this.printer.during(during, execute, (captured) => this.#direct(during, captured));
  }

  /** Loads the programs again with other generated code. Maps stay, and program arrays follow. */
  reload(codegen: CodegenOptions): FailedLoad | undefined {
    const followers = this.maps.holdingPrograms().map((map) => followPrograms(map, this));
    const reused = [...this.#first.maps].map(([name, reuseFd]) => ({ name, reuseFd }));
    const old = this.#current.kernel;
    const outcome =
      this.meter?.reload(codegen, this.mockMemory, reused) ?? tryLoad(this.plan, codegen, this.mockMemory, reused);
    if ('refusal' in outcome) return outcome;
    this.#current = outcome;
    this.reloads++;
    for (const follow of followers) follow();
    if (old !== this.#first) old.close();
    return undefined;
  }

  onClose(cleanup: () => void): void {
    this.#cleanups.push(cleanup);
  }

  /** `why` continues the sentence "its collection is closed". */
  close(why = ''): void {
    if (this.#unusableReason === SUSPENDED) throw this.#unusable('close()');
    if (this.#unusableReason !== undefined) return;
    this.#unusableReason = `: its collection is closed${why}.`;
    for (const cleanup of this.#cleanups.splice(0).reverse()) cleanup();
    if (this.#current.kernel !== this.#first) this.#current.kernel.close();
    this.#first.close();
    this.meter?.close();
    this.mockMemory?.release();
  }

  #unusable(what: string): EbpftestError {
    return new EbpftestError('ERR_STATE', `Cannot use ${what}${this.#unusableReason}`);
  }

  #direct<T>(during: string, execute: () => T): T {
    if (!this.controller) return execute();
    this.guard?.();
    return this.#madeUp ? this.controller.runCheckingCallsFirst(during, execute) : this.controller.run(during, execute);
  }

  #enable(wanted: ReadonlyMap<StubVariant, StubFeatures>, exact: () => ReadonlyMap<StubVariant, StubFeatures>): void {
    const attempt = (gains: ReadonlyMap<StubVariant, StubFeatures>): FailedLoad | undefined => {
      const gained = Object.fromEntries([...gains].map(([{ key }, features]) => [key, features]));
      return this.reload({ ...this.codegen, features: { ...this.codegen.features, ...gained } });
    };
    const refused = attempt(wanted) && attempt(exact());
    if (!refused) return;
    const asked = [...wanted].map(([variant, features]) => describeGain(variant, features));
    const blame =
      `The verifier accepts the program as it is written, but not with ${listOf([...new Set(asked)])}.\n` +
      'The caller counts on something there that only the real code can show the verifier. Give another answer, or fake the function in C.';
    const note = reloadNote(refused.refusal);
    throw errorFor(
      this.plan,
      refused,
      note ? `${note} Mock bpf_kptr_xchg's caller, or fake the function in C.` : blame,
    );
  }

  #stage(): MockEnvironment {
    return {
      mockMemory: this.mockMemory!,
      variants: () => this.#current.image.variants,
      checkUsable: () => {
        this.checkUsable('a mock');
        this.guard?.();
      },
      enable: (features, exact) => this.#enable(features, exact),
      onOneCpu,
      checkpoint: () => checkpoint(this),
      nondeterministicHelpers: () => nondeterministicHelpers(this),
      suspend: (suspended) => void (this.#unusableReason = suspended ? SUSPENDED : undefined),
    };
  }
}
