/** The text of the declaration file of a C file or an object. */
import { typeOfSection } from '../kernel/program-types.js';
import { prototypeOf } from '../object/ctype-from-btf.js';
import type { Prototype } from '../object/ctype-from-btf.js';
import { pointeeOf } from '../object/ctype.js';
import { enumsOf, mapsOf, variablesOf } from '../object/declarations.js';
import type { MapDefinition } from '../object/declarations.js';
import { kconfigOf } from '../object/kconfig.js';
import { isProgram, programsOf } from '../object/model.js';
import type { BpfFunction } from '../object/model.js';
import { helperNumber, helperPrototype } from '../rewrite/helpers/helpers.js';
import { mapTypeName } from '../kernel/map-types.js';
import { mapKindOf } from '../runtime/maps/kinds.js';
import { enumsOfSource } from '../runtime/source/enums.js';
import type { Build, Source } from '../runtime/source/source.js';
import { lazy } from '../support/memo.js';
import { contextsOf } from './contexts.js';
import { listingOf } from './prototypes.js';
import type { Listing } from './prototypes.js';
import { Signatures, spell } from './signatures.js';
import { TypeWriter, block, comment, member, propertyName } from './type-writer.js';

/** By this line we know a file that we may write over. */
export const HEADER = '// Written by ebpftest. Do not edit.';

/** Sorted, so that moving C about changes nothing. */
const sorted = <T>(entries: Iterable<readonly [string, T]>): [string, T][] =>
  [...new Map(entries)].sort(([a], [b]) => (a < b ? -1 : 1));
const byName = <T extends { name: string }>(items: readonly T[]): T[] =>
  sorted(items.map((item) => [item.name, item] as const)).map(([, item]) => item);

class Describer {
  readonly types = new TypeWriter();
  readonly #source: Source;
  readonly #build: Build;
  readonly #listing: Listing;
  readonly #signatures: Signatures;
  /** With no BTF, a function has no prototype. */
  readonly #subprograms: [string, Prototype | undefined][];

  constructor(source: Source) {
    this.#source = source;
    this.#build = source.outline();
    this.#listing = listingOf(source.units);
    const { object } = this.#build;
    const contexts = new Set(programsOf(object).map(({ section }) => typeOfSection(section)?.context));
    this.#signatures = new Signatures(this.types, object, contexts);
    const compiled = new Set(
      source.objects().flatMap(({ functions }) => [...functions.values()].map(({ name }) => name)),
    );
    const present = [...object.functions.values()].filter((fn) => !isProgram(fn) && compiled.has(fn.name));
    this.#subprograms = sorted([
      ...present.map((fn) => [fn.name, this.#prototype(fn)] as const),
      ...this.#listing.subprograms,
    ]);
  }

  programs(): string[] {
    return byName(programsOf(this.#build.object)).map((fn) => {
      const declared = pointeeOf(this.#prototype(fn)?.parameters[0]?.type);
      const contexts = contextsOf(this.types, typeOfSection(fn.section)?.name, declared);
      return member(
        fn.name,
        `bpf.Program${contexts.length > 0 ? `<${contexts.join(', ')}>` : ''}`,
        `SEC("${fn.section}")`,
      );
    });
  }

  variables(): string[] {
    const { object } = this.#build;
    return byName([...variablesOf(object), ...kconfigOf(object)]).map(({ name, type, constant }) =>
      member(name, `bpf.${constant ? 'Constant' : 'Variable'}<${this.types.read(type)}>`, type.name),
    );
  }

  maps(): string[] {
    return byName(mapsOf(this.#build.object)).map((map) => member(map.name, this.#map(map), mapTypeName(map.type)));
  }

  /** From C, those of system headers are left out unless the object uses them: they differ from machine to machine. */
  enums(): string[] {
    const { btf } = this.#build.object;
    const listed = new Set([...this.#listing.enums, ...(btf ? enumsOf(btf) : []).map(([name]) => name)]);
    const own = [...enumsOfSource(this.#source).named].filter(([, { name }]) => listed.has(name));
    return sorted(own).map(([name, { value: values }]) => {
      const items = [...values].map(
        ([key, value]) => `readonly ${propertyName(key)}: ${value}${Number.isSafeInteger(Number(value)) ? '' : 'n'};`,
      );
      return member(name, block(items));
    });
  }

  mocks(): string[] {
    const { object, sites } = this.#build;
    const reachesPrograms = mapsOf(object).some(({ type }) => mapKindOf(type).holds === 'programs');
    const programs = reachesPrograms ? programsOf(object).map((fn) => [fn.name, this.#prototype(fn)] as const) : [];
    const own = new Map([...this.#subprograms, ...programs]);
    const externals = [...sites.called, ...this.#listing.externals]
      .filter((name) => !own.has(name) && !object.functions.has(name))
      .map((name) => [name, this.#external(name)] as const);
    return sorted([...own, ...externals]).map(([name, prototype]) => {
      const kind = own.has(name) ? 'function' : helperNumber(name) ? 'helper' : 'kfunc';
      return prototype
        ? member(name, this.#signatures.mock(name, prototype, kind), spell(name, prototype))
        : member(name, 'bpf.UntypedMock');
    });
  }

  functions(): string[] {
    return this.#subprograms.map(([name, prototype]) =>
      prototype
        ? member(name, this.#signatures.callable(name, prototype), spell(name, prototype))
        : member(name, 'bpf.UntypedFunction'),
    );
  }

  #prototype({ type }: BpfFunction): Prototype | undefined {
    return type === undefined ? undefined : prototypeOf(this.#build.object.btf!, type);
  }

  #external(name: string): Prototype | undefined {
    const { btf } = this.#build.object;
    const helper = helperNumber(name);
    if (helper) return helperPrototype(helper, () => [btf]);
    const id = btf?.find(name, 'func');
    return id === undefined ? undefined : prototypeOf(btf!, id);
  }

  readonly #events = lazy(() => {
    const records = sorted(this.#listing.records).map(([name, type]) => member(name, this.types.read(type)));
    if (records.length === 0) return 'bpf.EventMap';
    return `bpf.EventMap<${this.types.define('records', 'What read() can decode, by name', block(records))}>`;
  });

  #map({ type, key, value, inner }: MapDefinition): string {
    const kind = mapKindOf(type);
    if (kind.holds === 'programs') return 'bpf.ProgramArray';
    if (kind.events) return this.#events();
    if (kind.operations.includes('push'))
      return `bpf.${kind.operations.includes('pop') ? 'Queue' : 'BloomFilter'}<${this.types.read(value)}>`;
    if (kind.keys === 'none') return 'bpf.UntypedMap';
    const numbered =
      key.kind === 'bytes' && (kind.keys === 'index' || kind.keys === 'slot' || typeof kind.holds === 'object');
    const keyType = kind.keys === 'owner' ? 'bpf.Opaque' : numbered ? 'number' : this.types.read(key);
    if (kind.holds === 'maps') return `bpf.MapOfMaps<${keyType}, ${inner ? this.#map(inner) : 'bpf.UntypedMap'}>`;
    // Its values may hold a program.
    if (kind.holds) return `bpf.KeyedMap<${keyType}>`;
    const name = kind.keys === 'prefix' ? 'Trie' : kind.operations.includes('sum') ? 'PerCpuMap' : 'KeyedMap';
    return `bpf.${name}<${keyType}, ${this.types.read(value)}>`;
  }
}

const PARTS = ['programs', 'variables', 'maps', 'enums', 'mocks', 'functions'] as const;

export function declarationOf(source: Source): string {
  const describer = new Describer(source);
  const description = block(PARTS.map((part) => member(part, block(describer[part]()))));
  const paragraphs = [
    `${HEADER}\n/* eslint-disable */\nimport type * as bpf from 'ebpftest';`,
    ...describer.types.definitions,
    `${comment(`What ${source.name} holds.`)}\nexport interface Description ${description}`,
    'declare const spec: bpf.Spec<Description>;\nexport default spec;',
  ];
  return `${paragraphs.join('\n\n')}\n`;
}
