/** The shape of a loader, and the plain one, which loads a plan with no instrumentation. */
import type { LoadedObject, MapOptions } from '../../kernel/load.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import type { DataOptions } from '../common/options.js';
import { imageOf } from '../plan/image.js';
import type { CodegenOptions } from '../plan/image.js';
import type { Plan } from '../plan/plan.js';
import { diagnose } from './diagnose.js';
import { sharingMapOptions } from './map-options.js';
import { tryLoad } from './request.js';
import type { FailedLoad, Loaded } from './request.js';
import { searchCodegen } from './search.js';

export interface FirstLoad {
  /** The object that created the maps. It must stay open for as long as they are used. */
  readonly mapOwner: LoadedObject;
  /** The programs to run, which may be those of a second object on the same maps. */
  readonly loaded: Loaded;
}

/** Puts one collection's programs into the kernel. */
export interface Loader {
  /** Creates the maps and loads the programs. Throws a `VerifierError` if the kernel refuses one. */
  load(mockMemory: MockMemoryMap | undefined): FirstLoad;
  /** Loads the programs again, with other generated code, on the maps that exist. */
  reload(
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | FailedLoad;
  /** The same for one program. A loader without this can only load all of them. */
  reloadOne?(
    program: string,
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | FailedLoad;
  /** Saves what instrumentation has recorded. The result restores it when a run is undone. */
  checkpoint(): () => void;
  close(): void;
}

/** The options with which a reload takes over the maps of this object. */
export const reusing = ({ maps }: LoadedObject): MapOptions[] =>
  [...maps].map(([name, reuseFd]) => ({ name, reuseFd }));

/** The generated code that the verifier took at a plan's last first load. The next one tries that before searching. */
const acceptedCodegen = new WeakMap<Plan, CodegenOptions>();

export const knownCodegen = (plan: Plan): CodegenOptions | undefined => acceptedCodegen.get(plan);

export class PlainLoader implements Loader {
  readonly #plan: Plan;
  readonly #data: DataOptions;

  constructor(plan: Plan, data: DataOptions) {
    this.#plan = plan;
    this.#data = data;
  }

  load(mockMemory: MockMemoryMap | undefined): FirstLoad {
    const [plan, data] = [this.#plan, this.#data];
    const maps = sharingMapOptions(plan, data);
    const codegen = knownCodegen(plan);
    const known = codegen && tryLoad(plan, codegen, mockMemory, maps);
    const loaded = known?.ok ? known : searchCodegen(plan, mockMemory, maps);
    if (!loaded.ok) throw diagnose(plan, loaded, data, mockMemory);
    acceptedCodegen.set(plan, loaded.codegen);
    return { mapOwner: loaded.kernel, loaded };
  }

  reload(
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | FailedLoad {
    return tryLoad(this.#plan, codegen, mockMemory, reused);
  }

  reloadOne(
    program: string,
    codegen: CodegenOptions,
    mockMemory: MockMemoryMap | undefined,
    reused: readonly MapOptions[],
  ): Loaded | FailedLoad {
    return tryLoad(this.#plan, codegen, mockMemory, reused, imageOf(this.#plan, codegen, mockMemory, program));
  }

  checkpoint(): () => void {
    return () => {};
  }

  close(): void {}
}
