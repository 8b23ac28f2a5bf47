/** Works out the variants that one call needs, and keeps those of the whole object. */
import { mapsOf } from '../../object/declarations.js';
import type { MapDeclaration } from '../../object/declarations.js';
import type { ElfSymbol } from '../../object/elf.js';
import { Code } from '../../object/instruction.js';
import type { BpfObject } from '../../object/model.js';
import { EbpftestError, withErrorContext } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { NO_FEATURES, answerLayoutOf, leastFeatures } from './features.js';
import type { StubFeatures } from './features.js';
import type { CallSites, Site } from '../analysis/call-sites.js';
import { helperSignatureOf, signatureOf } from './capture.js';
import type { MapArgument } from './capture.js';
import type { Environment, ProgramContext } from './environment.js';
import { detailOf, flowOf, originKindOf, outputOf, slotsAt } from '../analysis/flow.js';
import type { Stub } from './stub.js';
import { answerSizeOf } from './variant.js';
import type { Target, StubVariant } from './variant.js';

const MOST_CHOICES = 64;

/** How stubs differ from the plainest. It is plain data, so that a rewritten object can be cached by it. */
export interface StubOptions {
  /** By a variant's key. */
  readonly features: Readonly<Record<string, StubFeatures>>;
  /** The mocks whose callers do not check the pointers or numbers that they are given. */
  readonly nonNullResults: readonly string[];
}

interface Candidate {
  readonly map: MapArgument | undefined;
  /** Missing on the last candidate, which takes whatever is left. */
  readonly guard?: ElfSymbol;
}

export class Variants {
  readonly all: StubVariant[] = [];
  readonly #byKey = new Map<string, StubVariant>();
  readonly #object: BpfObject;
  readonly #sites: CallSites;
  readonly #environment: Environment;
  readonly #codegen: StubOptions;

  constructor(object: BpfObject, sites: CallSites, environment: Environment, codegen: StubOptions) {
    this.#object = object;
    this.#sites = sites;
    this.#environment = environment;
    this.#codegen = codegen;
  }

  of(target: Target): StubVariant[] {
    return this.all.filter((variant) => variant.target === target);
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
    return choices.map((chosen) => {
      const variant = this.#variant(
        target,
        context,
        chosen.map(({ map }) => map),
        maxResult,
      );
      for (const place of compared) variant.compared.add(place);
      return { variant, guards: chosen.flatMap(({ guard }, index) => (guard ? [[index, guard] as const] : [])) };
    });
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
      const signature = withErrorContext(`Cannot mock ${target.name}()`, () =>
        target.kind === 'helper'
          ? helperSignatureOf(target.name, target.prototype, options)
          : signatureOf(target.prototype, options),
      );
      const least =
        target.role === 'mock'
          ? leastFeatures(signature, this.#codegen.nonNullResults.includes(target.name))
          : NO_FEATURES;
      const features = this.#codegen.features[key] ?? least;
      const layout = answerLayoutOf(signature, features);
      const offset = answerSizeOf(this.of(target));
      const variant = {
        id: this.all.length,
        key,
        target,
        signature,
        features,
        layout,
        maxResult,
        compared: new Set<number | 'result'>(),
        offset,
      };
      this.all.push(variant);
      return variant;
    });
  }
}
