/** What the trace records of one call of a helper or kfunc. */
import type { Btf } from '../../object/btf.js';
import { prototypeOf } from '../../object/ctype-from-btf.js';
import type { Prototype } from '../../object/ctype-from-btf.js';
import { mapsOf } from '../../object/declarations.js';
import type { MapDefinition } from '../../object/declarations.js';
import type { ElfSymbol } from '../../object/elf.js';
import { helperOf } from '../../object/instruction.js';
import { hasCode } from '../../support/errors.js';
import { calledBy } from '../analysis/call-sites.js';
import type { Site } from '../analysis/call-sites.js';
import { detailOf, originKindOf } from '../analysis/flow.js';
import { helperPrototype, prototypeOfHelper } from '../helpers/helpers.js';
import { helperSignatureOf, signatureOf } from '../stubs/capture.js';
import type { Capture, Signature } from '../stubs/capture.js';
import type { AnalysedObject } from '../stubs/targets.js';

/** The most that is copied through one pointer, and through one whose size is known only when it runs. */
export const MOST_COPIED = 4096;
const MOST_VARIABLE = 512;
const MOST_MAPS = 8;

/** The kernel leaves r0 unset after these, whatever their prototypes say. */
const NO_RESULT = /^bpf_(tail_call|spin_lock|spin_unlock)$/;
const TAKES_LOCK = /^bpf_(res_)?spin_lock/;

/** Memory that is copied when the call has returned. */
export interface Copy {
  /** The parameter that points to it. */
  readonly from: number | 'result';
  readonly capacity: number;
  /** The parameter that says how much there is, unless that is always the capacity. */
  readonly size: number | undefined;
  readonly isString: boolean;
}

export interface TracedCall {
  readonly name: string;
  /** The helper's number. */
  readonly helper: number | undefined;
  /** How many of its arguments are recorded. */
  readonly registers: number;
  readonly hasResult: boolean;
  /** The parameter that takes a map, if one does. */
  readonly mapParameter: number | undefined;
  /** One for each map that the call may be given. All but the last are told by the address of their map. */
  readonly variants: readonly {
    readonly signature: Signature;
    readonly map: string | undefined;
    readonly guard?: ElfSymbol;
  }[];
  readonly copies: readonly Copy[];
}

interface Candidate {
  readonly map?: { readonly name: string; readonly definition: MapDefinition };
  readonly guard?: ElfSymbol;
}

function mapsGiven({ object, sites }: AnalysedObject, site: Site, parameter: number): Candidate[] {
  const origins = sites.origins(site, parameter);
  const declared = (kind: string): ReturnType<typeof mapsOf> =>
    mapsOf(object).filter(({ name }) => origins.some((one) => originKindOf(one) === kind && detailOf(one) === name));
  const [named, outer] = [declared('map'), declared('inner')];
  const candidates = named
    .slice(0, MOST_MAPS)
    .map((map) => ({ map: { name: map.name, definition: map }, guard: map.symbol }));
  if (candidates.length === origins.length) return [...candidates.slice(0, -1), { map: candidates.at(-1)?.map }];
  const isInner = outer.length === 1 && candidates.length + 1 === origins.length;
  return [...candidates, isInner ? { map: { name: `${outer[0]!.name}[]`, definition: outer[0]!.inner! } } : {}];
}

function copiesFor({ sites }: AnalysedObject, site: Site, signatures: readonly Signature[], registers: number): Copy[] {
  const copyOf = (from: Copy['from'], capture: Capture): Copy[] => {
    const copy = { from, size: undefined, isString: capture.as === 'string' };
    if (capture.as === 'string') return [{ ...copy, capacity: MOST_VARIABLE }];
    if (capture.as === 'pointee') return [{ ...copy, capacity: capture.type.size }];
    if (capture.as !== 'buffer' || capture.size >= registers) return [];
    const [origin, ...others] = sites.origins(site, capture.size);
    const isConstant = origin && originKindOf(origin) === 'constant' && others.length === 0;
    return [
      isConstant
        ? { ...copy, capacity: Number(detailOf(origin)) }
        : { ...copy, capacity: MOST_VARIABLE, size: capture.size },
    ];
  };
  const all = signatures.flatMap(({ parameters, result }) => [
    ...parameters.slice(0, registers).flatMap(({ capture }, index) => copyOf(index, capture)),
    ...copyOf('result', result),
  ]);
  const fitting = all.filter(({ capacity }) => capacity > 0 && capacity <= MOST_COPIED);
  // Of the copies through one pointer, the largest serves every map.
  return [...new Map(fitting.sort((a, b) => a.capacity - b.capacity).map((copy) => [copy.from, copy])).values()];
}

function prototypeFor({ object }: AnalysedObject, site: Site, kernelBtf: () => Btf | undefined): Prototype | undefined {
  const helper = helperOf(site.instruction);
  if (helper !== undefined)
    return prototypeOfHelper(helper) && helperPrototype(helper, () => [kernelBtf(), object.btf]);
  const id = object.btf?.find(calledBy(site.instruction)!, 'func');
  return id === undefined ? undefined : prototypeOf(object.btf!, id);
}

/** A register that still holds what the function was entered with is unset, unless the function has such a parameter. */
function variadicCount({ object, sites }: AnalysedObject, site: Site): number {
  const { type } = site.caller;
  const declared = type === undefined ? 0 : prototypeOf(object.btf!, type).parameters.length;
  return (
    [2, 3, 4].find((index) => index >= declared && sites.localOrigins(site, index).includes(`parameter:${index}`)) ?? 5
  );
}

export function tracedCallAt(subject: AnalysedObject, site: Site, kernelBtf: () => Btf | undefined): TracedCall {
  const { object, sites } = subject;
  const [name, helper] = [calledBy(site.instruction)!, helperOf(site.instruction)];
  const bare = { name, helper, registers: 0, hasResult: false, mapParameter: undefined, variants: [], copies: [] };
  const prototype = prototypeFor(subject, site, kernelBtf);
  if (!prototype) return bare;
  const { parameters, variadic, result } = prototype;
  const registers = Math.min(sites.registersSet(site, 0), variadic ? variadicCount(subject, site) : parameters.length);
  const given = parameters
    .slice(0, registers)
    .map(({ type }, index) => (type.kind === 'pointer' ? mapsGiven(subject, site, index) : []));
  const mapParameter = given.findIndex((candidates) => candidates.some(({ map }) => map));
  const context = { key: '', tag: undefined, maxResult: undefined, access: () => undefined };
  try {
    const variants = (given[mapParameter] ?? [{}]).map(({ map, guard }) => {
      const maps = parameters.map((_, index) => (index === mapParameter ? map : undefined));
      const options = { object, environment: { kernelBtf }, context, maps, packed: false };
      const signature = helper ? helperSignatureOf(name, prototype, options) : signatureOf(prototype, options);
      return { signature, map: map?.name, guard };
    });
    // A copy takes a helper, and none may be called while a lock is held. Some kfuncs may.
    const mayHoldLock =
      TAKES_LOCK.test(name) ||
      (!helper && site.caller.instructions.some((one) => TAKES_LOCK.test(calledBy(one) ?? '')));
    const signatures = variants.map(({ signature }) => signature);
    return {
      ...bare,
      registers,
      hasResult: result.kind !== 'void' && !NO_RESULT.test(name),
      mapParameter: mapParameter < 0 ? undefined : mapParameter,
      variants,
      copies: mayHoldLock ? [] : copiesFor(subject, site, signatures, registers),
    };
  } catch (error) {
    if (hasCode(error, 'ERR_LIMIT')) return bare;
    throw error;
  }
}
