/** From an instrumented plan to bytes for libbpf: every usual pass, and then the one that expands the markers. */
import { setLicence } from '../../object/model.js';
import type { BpfObject } from '../../object/model.js';
import { writeObject } from '../../object/write.js';
import { expandMarkers } from '../../rewrite/instrument/expand.js';
import type { MockMemoryMap } from '../../rewrite/stubs/mock-memory.js';
import { EbpftestError } from '../../support/errors.js';
import { BoundedMap, getOrCreate } from '../../support/memo.js';
import { imageOf, isUnderGpl } from '../plan/image.js';
import type { CodegenOptions, Image } from '../plan/image.js';
import type { Plan } from '../plan/plan.js';
import { fittedTo } from '../plan/select-programs.js';
import type { Level } from './instrumentation.js';
import { instrumentedPlanOf } from './instrumented-plan.js';
import type { InstrumentedPlan } from './instrumented-plan.js';

const stubsOf = ({ variants }: Image): string =>
  JSON.stringify(variants.map((one) => [one.key, [...one.compared].sort()]));

export class InstrumentedImage {
  readonly instrumented: InstrumentedPlan;
  /** What the code of each level records, by the level's key. */
  readonly tables: ReadonlyMap<string, unknown>;
  readonly #marked: Image;
  readonly #object: BpfObject;
  readonly #images = new BoundedMap<string, Image>(4);

  constructor(plain: Plan, levels: readonly Level[], codegen: CodegenOptions, mockMemory: MockMemoryMap | undefined) {
    this.instrumented = instrumentedPlanOf(plain, levels);
    const { plan } = this.instrumented;
    this.#marked = imageOf(plan, codegen, mockMemory);
    if (stubsOf(this.#marked) !== stubsOf(imageOf(plain, codegen, mockMemory))) {
      throw new EbpftestError(
        'ERR_UNSUPPORTED',
        'its mocks would record their arguments differently. Mock their callers instead.',
      );
    }
    let { object } = this.#marked;
    const prepared = levels.map((level) => {
      const own = level.prepare({ plan, object, programs: this.#marked.programs, mockMemory });
      object = own.object;
      return own;
    });
    this.#object = expandMarkers(object, (expansion) => prepared.forEach(({ expand }) => expand(expansion)));
    // The trace's probe reads need the GPL. The plain load has already held the user's code to its own licence.
    if (!isUnderGpl(this.#object)) setLicence(this.#object, 'GPL');
    this.tables = new Map(levels.map((level, index) => [level.key, prepared[index]!.table]));
  }

  /** With only these programs to load. */
  of(names: readonly string[]): Image {
    return getOrCreate(this.#images, names.join(), () => {
      const programs = this.#marked.programs.filter(({ fn }) => names.includes(fn.name));
      const object = fittedTo(this.#object, programs);
      return { ...this.#marked, bytes: writeObject(object), object, programs };
    });
  }
}

const images = new WeakMap<Plan, BoundedMap<string, InstrumentedImage>>();

export function instrumentedImageOf(
  plain: Plan,
  levels: readonly Level[],
  codegen: CodegenOptions,
  mockMemory: MockMemoryMap | undefined,
): InstrumentedImage {
  const own = getOrCreate(images, plain, () => new BoundedMap<string, InstrumentedImage>(32));
  const key = JSON.stringify([levels.map((level) => level.key), mockMemory?.fd, codegen]);
  return getOrCreate(own, key, () => new InstrumentedImage(plain, levels, codegen, mockMemory));
}
