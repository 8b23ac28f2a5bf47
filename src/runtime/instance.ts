/** One load of a plan: what is in the kernel for a collection, and whether that may be used now. */
import { onOneCpu } from '../kernel/cpu.js';
import { programId } from '../kernel/load.js';
import type { LoadedObject } from '../kernel/load.js';
import type { MapAccess } from '../kernel/map-access.js';
import type { ProgramType } from '../kernel/program-types.js';
import { Director } from '../mock/director.js';
import type { Stage } from '../mock/stage.js';
import type { Abilities } from '../rewrite/abilities.js';
import type { Variant } from '../rewrite/variant.js';
import { EbpftestError } from '../support/errors.js';
import { listOf } from '../support/names.js';
import { checkpoint, unsteadyHelpers } from './checkpoint.js';
import { errorFor, firstLoad, tryLoad } from './loader.js';
import type { Loaded, Refused } from './loader.js';
import { holdHeap } from './made-up/heap.js';
import { checkOwnTypes } from './made-up/own-type.js';
import type { Unchecked } from './made-up/own-type.js';
import { followPrograms } from './maps/program-slots.js';
import { MapStore } from './maps/store.js';
import type { Meter } from './meter.js';
import { isMadeUp } from './made-up/stand-ins.js';
import { SharedPad } from './pad.js';
import type { Plan, Tuning } from './plan.js';
import { Printer } from './printk/printer.js';
import type { Reach } from './reach.js';
import type { Settings } from './settings.js';
import { reloadNote } from './verifier-error.js';

function describeGain({ target, signature, abilities: old }: Variant, { results, writes, buffers }: Abilities): string {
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

export class Instance {
  readonly plan: Plan;
  readonly pad: SharedPad | undefined;
  readonly director: Director | undefined;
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
  #obstacle: string | undefined;
  #root = '';

  constructor(plan: Plan, settings: Settings, meter?: Meter) {
    this.plan = plan;
    this.#madeUp = plan.programs.some(isOfMadeUpType) || plan.callees.some(isOfMadeUpType);
    this.unchecked = checkOwnTypes(plan, settings);
    this.meter = meter;
    this.pad = plan.logSize === undefined ? undefined : SharedPad.acquire(plan.logSize);
    let counted: Loaded | undefined;
    try {
      counted = meter?.shortcut(this.pad);
      this.#current = counted ?? firstLoad(plan, settings, this.pad);
    } catch (error) {
      meter?.close();
      this.pad?.release();
      throw error;
    }
    this.#first = this.#current.kernel;
    this.onClose(holdHeap());
    this.maps = new MapStore(this.#first, plan.maps, settings);
    this.onClose(() => this.maps.close());
    this.printer = plan.options.printk ? new Printer() : undefined;
    if (!counted && meter?.accept(this.tuning)) this.retune(this.tuning);
    this.director = plan.targets.length > 0 ? new Director(plan.targets, this.#stage()) : undefined;
  }

  get tuning(): Tuning {
    return this.#current.tuning;
  }

  /** All that the present run can get to. */
  get reach(): Reach {
    return this.plan.calledFrom(this.#root);
  }

  get obstacle(): string | undefined {
    return this.#obstacle;
  }

  /** `what` names the thing to be used, such as `map hits`. */
  checkUsable(what: string): void {
    if (this.#obstacle !== undefined) throw this.#unusable(what);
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
  retune(tuning: Tuning): Refused | undefined {
    const followers = this.maps.holdingPrograms().map((map) => followPrograms(map, this));
    const reused = [...this.#first.maps].map(([name, reuseFd]) => ({ name, reuseFd }));
    const old = this.#current.kernel;
    const outcome = this.meter?.reload(tuning, this.pad, reused) ?? tryLoad(this.plan, tuning, this.pad, reused);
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
    if (this.#obstacle === SUSPENDED) throw this.#unusable('close()');
    if (this.#obstacle !== undefined) return;
    this.#obstacle = `: its collection is closed${why}.`;
    for (const cleanup of this.#cleanups.splice(0).reverse()) cleanup();
    if (this.#current.kernel !== this.#first) this.#current.kernel.close();
    this.#first.close();
    this.meter?.close();
    this.pad?.release();
  }

  #unusable(what: string): EbpftestError {
    return new EbpftestError(`Cannot use ${what}${this.#obstacle}`);
  }

  #direct<T>(during: string, execute: () => T): T {
    if (!this.director) return execute();
    this.guard?.();
    return this.#madeUp ? this.director.runJudgingFirst(during, execute) : this.director.run(during, execute);
  }

  #enable(wanted: ReadonlyMap<Variant, Abilities>, exact: () => ReadonlyMap<Variant, Abilities>): void {
    const attempt = (gains: ReadonlyMap<Variant, Abilities>): Refused | undefined => {
      const gained = Object.fromEntries([...gains].map(([{ key }, abilities]) => [key, abilities]));
      return this.retune({ ...this.tuning, abilities: { ...this.tuning.abilities, ...gained } });
    };
    const refused = attempt(wanted) && attempt(exact());
    if (!refused) return;
    const asked = [...wanted].map(([variant, abilities]) => describeGain(variant, abilities));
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

  #stage(): Stage {
    return {
      pad: this.pad!,
      variants: () => this.#current.image.variants,
      checkUsable: () => {
        this.checkUsable('a mock');
        this.guard?.();
      },
      enable: (abilities, exact) => this.#enable(abilities, exact),
      onOneCpu,
      checkpoint: () => checkpoint(this),
      unsteadyHelpers: () => unsteadyHelpers(this),
      suspend: (suspended) => void (this.#obstacle = suspended ? SUSPENDED : undefined),
    };
  }
}
