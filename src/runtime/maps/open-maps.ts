import type { LoadedObject } from '../../kernel/load.js';
import { MapAccess } from '../../kernel/map-access.js';
import type { MapDeclaration, MapDefinition } from '../../object/declarations.js';
import { viewOf } from '../../support/bytes.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import type { DataOptions } from '../common/options.js';
import { EventStream } from './events.js';
import { mapKindOf } from './kinds.js';

/** The maps of one load: the object's own, the inner maps that came later, and their streams of events. */
export class MapStore {
  readonly #object: LoadedObject;
  readonly #settings: NonNullable<DataOptions['maps']>;
  readonly #declared = new Map<string, MapAccess>();
  /** By their ids in the kernel. */
  readonly #inner = new Map<number, MapAccess>();
  readonly #streams = new Map<MapAccess, EventStream>();

  constructor(object: LoadedObject, declarations: readonly MapDeclaration[], { maps = {} }: DataOptions) {
    this.#object = object;
    this.#settings = maps;
    // What a program sends to a perf event array is gone unless a buffer is there already.
    for (const { name, type } of declarations) if (mapKindOf(type).events === 'perf') this.events(this.named(name));
  }

  /** A map or data section of the object. */
  named(name: string): MapAccess {
    return getOrCreate(this.#declared, name, () => {
      const fd = this.#object.maps.get(name);
      if (fd === undefined) throw new EbpftestError('ERR_MAP', `Cannot use ${name}: libbpf made no map for it.`);
      return MapAccess.of(name, fd);
    });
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
    const shape = { type, flags, maxEntries, keySize: key.size, valueSize: value.size };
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
      const settings = Object.hasOwn(this.#settings, map.name) ? this.#settings[map.name] : undefined;
      return new EventStream(map, settings?.bufferSize);
    });
  }

  close(): void {
    for (const stream of this.#streams.values()) stream.close();
    for (const map of this.#inner.values()) map.close();
  }

  #own(): MapAccess[] {
    return [...this.#object.maps.keys()].map((name) => this.named(name));
  }
}
