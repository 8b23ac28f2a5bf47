/** Works out the variants that one call needs, and keeps those of the whole object. */
import { cTypeOf } from '../../object/ctype-from-btf.js';
import { tagOf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { mapsOf } from '../../object/declarations.js';
import type { MapDeclaration } from '../../object/declarations.js';
import type { ElfSymbol } from '../../object/elf.js';
import { Code } from '../../object/instruction.js';
import type { BpfObject } from '../../object/model.js';
import { EbpftestError, withErrorContext } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { NO_FEATURES, leastFeatures } from './features.js';
import type { StubFeatures } from './features.js';
import type { CallSites, Site } from '../analysis/call-sites.js';
import { contextSourceAt } from './arguments-at.js';
import { asInMemory, helperSignatureOf, signatureOf } from './capture.js';
import type { Capture, MapArgument, Signature } from './capture.js';
import { Follower } from './follow.js';
import { VERBS } from './targets.js';
import type { Environment, ProgramContext } from './environment.js';
import { detailOf, flowOf, originKindOf, outputOf, slotsAt } from '../analysis/flow.js';
import type { Stub } from './stub.js';
import { answerSizeOf } from './variant.js';
import type { Target, StubVariant } from './variant.js';

const MOST_CHOICES = 64;

/** The types of program whose `data` is the first byte of the packet that a test gives. */
const PACKET_TYPES = /^(xdp|tc|action)(\.|$)/;

/** How stubs differ from the plainest. It is plain data, so that a rewritten object can be cached by it. */
export interface StubOptions {
  /** By a variant's key. */
  readonly features: Readonly<Record<string, StubFeatures>>;
  /** The mocks whose callers do not check the pointers or numbers that they are given. */
  readonly nonNullResults: readonly string[];
  /** The mocks whose callers survive no placeholder. A call ends the run, until the test has given an answer. */
  readonly unanswered?: readonly string[];
  /** The targets that are called under a spin lock. */
  readonly underLock?: readonly string[];
}

interface Candidate {
  readonly map: MapArgument | undefined;
  /** Missing on the last candidate, which takes whatever is left. */
  readonly guard?: ElfSymbol;
}

export class Variants {
  readonly all: StubVariant[] = [];
  readonly follower: Follower;
  /** By a variant's number. */
  readonly #contextKeys: string[] = [];
  readonly #places: (string | undefined)[] = [undefined];
  readonly #byKey = new Map<string, StubVariant>();
  readonly #object: BpfObject;
  readonly #sites: CallSites;
  readonly #environment: Environment;
  readonly #codegen: StubOptions;

  constructor(
    object: BpfObject,
    sites: CallSites,
    environment: Environment,
    codegen: StubOptions,
    follow: readonly string[],
  ) {
    this.follower = new Follower(follow);
    this.#object = object;
    this.#sites = sites;
    this.#environment = environment;
    this.#codegen = codegen;
  }

  of(target: Target): StubVariant[] {
    return this.all.filter((variant) => variant.target === target);
  }

  /** All variants in one type of program record a result alike, so any will do. */
  forResult(target: Target, context: ProgramContext): StubVariant {
    return this.of(target).find(({ id }) => this.#contextKeys[id] === context.key)!;
  }

  /** The number by which the log names a place in the C. */
  numberOfPlace(place: string | undefined): number {
    return place === undefined ? 0 : this.#places.push(place) - 1;
  }

  /** A program's own stub has no site. */
  choicesAt(site: Site | undefined, target: Target, context: ProgramContext): Stub['choices'] {
    const called = site?.instruction.code === Code.CALL;
    let choices: Candidate[][] = [[]];
    target.prototype.parameters.forEach(({ type }, index) => {
      const candidates = called && type.kind === 'pointer' ? this.#candidates(site, index) : [{ map: undefined }];
      choices = choices.flatMap((chosen) => candidates.map((candidate) => [...chosen, candidate]));
      if (choices.length > MOST_CHOICES)
        throw new EbpftestError(
          'ERR_CANNOT_MOCK',
          `Cannot mock ${target.name}(): one call of it may be given over ${MOST_CHOICES} sets of maps.`,
        );
    });
    // The helpers that take a callback allow it 0 and 1.
    const maxResult = site ? (called ? undefined : 1) : context.maxResult;
    const compared = called ? this.#compared(site, target) : [];
    const hasContext = site && contextSourceAt(this.#sites, site, target);
    return choices.map((chosen) => {
      const variant = this.#variant(
        target,
        context,
        chosen.map(({ map }) => map),
        maxResult,
      );
      for (const place of compared) variant.compared.add(place);
      if (!hasContext) variant.reaches.clear();
      return { variant, guards: chosen.flatMap(({ guard }, index) => (guard ? [[index, guard] as const] : [])) };
    });
  }

  #definitionOf(name: string, { typeNamed }: Target): CType | undefined {
    const { btf } = this.#object;
    const id = btf?.find(name, 'struct', 'union', 'typedef');
    const own = id === undefined ? undefined : cTypeOf(btf!, id);
    return own?.size ? own : typeNamed?.(name);
  }

  #compared(site: Site, { prototype }: Target): (number | 'result')[] {
    const { compares } = flowOf(this.#object, site.caller);
    const isCompared = (parameter: number): boolean =>
      slotsAt(this.#sites.localOrigins(site, parameter)).some((slot) => compares.has(outputOf(site.index, slot)));
    const parameters = [...prototype.parameters.keys()].filter(isCompared);
    return compares.has(`result:${site.index}`) ? [...parameters, 'result'] : parameters;
  }

  #candidates(site: Site, parameter: number): Candidate[] {
    const origins = this.#sites.origins(site, parameter);
    const declared = (name: string): MapDeclaration => mapsOf(this.#object).find((map) => map.name === name)!;
    const named = origins
      .filter((origin) => originKindOf(origin) === 'map')
      .map((origin) => declared(detailOf(origin)));
    const candidates: Candidate[] = named.map((map) => ({
      map: { name: map.name, definition: map },
      guard: map.symbol,
    }));
    const [other, ...more] = origins.filter((origin) => originKindOf(origin) !== 'map');
    if (!other) return [...candidates.slice(0, -1), { map: candidates.at(-1)?.map }];
    const outer = originKindOf(other) === 'inner' && more.length === 0 ? declared(detailOf(other)) : undefined;
    return [...candidates, { map: outer && { name: `${outer.name}[]`, definition: outer.inner! } }];
  }

  #variant(
    target: Target,
    context: ProgramContext,
    maps: (MapArgument | undefined)[],
    maxResult: number | undefined,
  ): StubVariant {
    const key = JSON.stringify([target.name, context.key, maps.map((map) => map?.name), maxResult]);
    return getOrCreate(this.#byKey, key, () => {
      const options = {
        object: this.#object,
        environment: this.#environment,
        context,
        maps,
        packed: target.pack !== undefined,
      };
      const inMemory = (type: CType): CType => {
        const defined =
          type.size === 0 && type.name !== 'void' ? this.#definitionOf(tagOf(type) ?? type.name, target) : undefined;
        return asInMemory(defined ?? type, this.#object, this.#environment.kernelBtf);
      };
      const own = target.name === 'bpf_arena_alloc_pages' ? (['result'] as const) : (target.arenaPointers ?? []);
      const inArena: StubVariant['inArena'] = context.hasArena ? own : undefined;
      const placed = (capture: Capture, place: number | 'result'): Capture =>
        capture.as === 'pointee' && inArena?.includes(place) ? { ...capture, inArena: true } : capture;
      const signature = withErrorContext(`Cannot ${VERBS[target.role]} ${target.name}()`, (): Signature => {
        const plain =
          target.kind === 'helper'
            ? helperSignatureOf(target.name, target.prototype, options)
            : signatureOf(target.prototype, options);
        const types = { inMemory, target, contextTag: context.tag };
        const parameters = plain.parameters.map(({ name, capture }, index) => {
          const names = target.functionNames?.[index];
          return {
            name,
            capture: names
              ? ({ as: 'function', names } as const)
              : placed(this.follower.parameter(index, capture, types, options), index),
          };
        });
        return {
          ...plain,
          parameters,
          result: placed(this.follower.following(plain.result, types, options), 'result'),
        };
      });
      const { features, nonNullResults, unanswered, underLock = [] } = this.#codegen;
      const gives = target.role === 'mock' && !unanswered?.includes(target.name);
      const hasPacket = PACKET_TYPES.test(context.key);
      const variant: StubVariant = {
        id: this.all.length,
        key,
        target,
        signature,
        features:
          features[key] ?? (gives ? leastFeatures(signature, nonNullResults.includes(target.name)) : NO_FEATURES),
        inArena,
        underLock: underLock.includes(target.name),
        maxResult,
        compared: new Set(),
        offset: answerSizeOf(this.of(target)),
        contextTag: context.tag,
        reaches: new Set(hasPacket ? ['context', 'packet'] : ['context']),
        maps: mapsOf(this.#object).map(({ name }) => name),
        inMemory,
        places: this.#places,
      };
      this.all.push(variant);
      this.#contextKeys.push(context.key);
      return variant;
    });
  }
}
