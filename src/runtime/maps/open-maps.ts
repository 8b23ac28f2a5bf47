/** The open maps of one collection. */
import type { MapSizes } from '../../api/spec.js';
import type { LoadedObject } from '../../kernel/load.js';
import { MapAccess } from '../../kernel/map-access.js';
import type { MapDefinition } from '../../object/declarations.js';
import { madeUpStorageName } from '../../rewrite/stand-in/storage.js';
import { viewOf } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import type { DataOptions } from '../common/options.js';
import type { Plan } from '../plan/plan.js';
import { acquireStream } from './events.js';
import type { EventStream } from './events.js';
import { HomeCpu } from './home-cpu.js';
import { mapKindOf } from './kinds.js';
import { asShared } from './sharing.js';
import { sizesForKernel } from './sizes.js';

/** The maps of one load: the object's own, the inner maps that came later, and their streams of events. */
export class MapStore {
  readonly cpu: HomeCpu;
  readonly #object: LoadedObject;
  readonly #options: NonNullable<DataOptions['maps']>;
  readonly #declared = new Map<string, MapAccess>();
  /** By their ids in the kernel. */
  readonly #inner = new Map<number, MapAccess>();
  readonly #streams = new Map<MapAccess, ReturnType<typeof acquireStream>>();

  constructor(object: LoadedObject, { build, maps: declarations }: Plan, { maps = {} }: DataOptions) {
    this.#object = object;
    this.#options = maps;
    let cpu: number | undefined;
    for (const [name, option] of Object.entries(maps)) {
      const { access: shared, cpu: theirs } = asShared(option) ?? {};
      cpu ??= theirs;
      // Each side's programs now write to the map without the other's knowledge. Their records are read in one place.
      if (shared && !mapKindOf(shared.info.type).events) shared.handedOut = this.named(name).handedOut = true;
    }
    this.cpu = new HomeCpu(build.object, declarations, cpu);
    // What a program sends to a perf event array is gone unless a buffer is there already.
    for (const { name, type } of declarations)
      if (mapKindOf(type).events === 'perf' && this.has(name)) this.events(this.named(name));
  }

  /** A map that the kernel refuses is not there, where no loaded program needs it. */
  has(name: string): boolean {
    return this.#object.maps.has(name);
  }

  /** A map or data section of the object. */
  named(name: string): MapAccess {
    return getOrCreate(this.#declared, name, () => {
      const fd = this.#object.maps.get(name);
      if (fd !== undefined) return MapAccess.of(name, fd);
      const reason = this.#object.refusedMaps?.get(name) ?? 'libbpf made no map for it';
      throw new EbpftestError('ERR_MAP', `Cannot use ${name}: ${reason}.`);
    });
  }

  /** The hash map that holds a map's local storage for made-up owners, if any program runs on made-up input. */
  madeUpStorageOf(name: string): MapAccess | undefined {
    return this.has(madeUpStorageName(name)) ? this.named(madeUpStorageName(name)) : undefined;
  }

  /** The name of the object's own map with this id, if it is one. */
  nameOf(id: number): string | undefined {
    return this.#own().find(({ info }) => info.id === id)?.name;
  }

  /** The maps of the object that can hold programs. */
  holdingPrograms(): MapAccess[] {
    const holds = (type: number): boolean => ![undefined, 'maps'].includes(mapKindOf(type).holds as string);
    return [...this.#own(), ...this.#inner.values()].filter(({ info }) => holds(info.type));
  }

  createInner(outer: MapAccess, definition: MapDefinition, maxEntries: number): MapAccess {
    const { type, flags, key, value, typeIds } = definition;
    const { keySize = key.size, valueSize = value.size } = sizesForKernel(definition);
    const shape = { type, flags, maxEntries, keySize, valueSize };
    const name = `${outer.name}.inner`;
    let map: MapAccess;
    try {
      // The kernel finds a value's spin lock or timer by its BTF.
      map = MapAccess.create(name, shape, { object: this.#object.handle, ...typeIds });
    } catch {
      // Many kinds take no BTF.
      map = MapAccess.create(name, shape);
    }
    this.#inner.set(map.info.id, map);
    if (mapKindOf(type).events === 'perf') this.events(map);
    return map;
  }

  /** A map that stands in `outer`. Other code may have put it there, through the descriptor. */
  innerById(outer: MapAccess, id: number): MapAccess {
    const name = this.#inner.has(id) ? undefined : this.nameOf(id);
    if (name !== undefined) return this.named(name);
    return getOrCreate(this.#inner, id, () => MapAccess.openById(`${outer.name}.inner`, id));
  }

  readonly innerMapsOf = (outer: MapAccess): MapAccess[] => {
    const { count, values } = outer.entries();
    const view = viewOf(values);
    return Array.from({ length: count }, (_, index) => this.innerById(outer, view.getUint32(index * 4, true)));
  };

  events(map: MapAccess): EventStream {
    return getOrCreate(this.#streams, map, () => {
      const options = Object.hasOwn(this.#options, map.name) ? this.#options[map.name] : undefined;
      return acquireStream(map, (options as MapSizes | undefined)?.bufferSize);
    }).stream;
  }

  close(): void {
    for (const { release } of this.#streams.values()) release();
    for (const map of this.#inner.values()) map.close();
  }

  #own(): MapAccess[] {
    return [...this.#object.maps.keys()].map((name) => this.named(name));
  }
}
