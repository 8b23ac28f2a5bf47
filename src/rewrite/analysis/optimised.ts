/** Finds what clang did to a function in an object that would make a stub in its place miss calls or misread them. */
import { prototypeOf } from '../../object/ctype-from-btf.js';
import { forEachLeaf, pointeeOf } from '../../object/ctype.js';
import type { CType } from '../../object/ctype.js';
import { Binding } from '../../object/elf.js';
import { Code } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { listOf } from '../../support/names.js';
import type { CallSites, Site } from './call-sites.js';
import { detailOf, flowOf, originKindOf } from './flow.js';
import type { Origin } from './flow.js';
import { ARGUMENT_REGISTERS, argumentMask, liveRegisters } from './liveness.js';

export const namesOf = (functions: readonly BpfFunction[]): string =>
  listOf([...new Set(functions.map(({ name }) => `${name}()`))]);

export function holdsPointer(type: CType): boolean {
  let found = false;
  if (type.size <= 4096) forEachLeaf(type, (leaf) => (found ||= leaf.type.kind === 'pointer'));
  return found;
}

const isContext = (type: CType): boolean => /^(const )?struct (__sk_buff|xdp_md|bpf_sk_lookup) \*$/.test(type.name);

/** Clang may load a static function's fields in its callers, and pass those in place of the pointer. */
function mayBePromoted(object: BpfObject, fn: BpfFunction, index: number, pointee: CType, sites: CallSites): boolean {
  const flow = flowOf(object, fn);
  const origin: Origin = `parameter:${index}`;
  // If clang passed a pointer from inside the pointee instead, the code would look no different.
  if (holdsPointer(pointee)) return true;
  if (flow.storesThrough.has(origin) || flow.loadsThrough.has(origin)) return false;
  const isAddress = (from: Origin): boolean =>
    ['stack', 'data', 'map', 'map value'].includes(originKindOf(from)) || from === 'parameter:0';
  const given = sites.of(fn.id).flatMap((site) => sites.origins(site, index));
  return !given.some(isAddress) || !given.every((from) => isAddress(from) || from === 'constant:0');
}

/** Why `fn` may not take the arguments that its prototype lists, if there is a reason. */
export function changedParameters(object: BpfObject, fn: BpfFunction, sites: CallSites): string | undefined {
  const { parameters } = prototypeOf(object.btf!, fn.type!);
  if (parameters.length > 5 || parameters.some(({ type }) => type.size > 8))
    return 'its parameters do not fit one register each';
  // A callback's arguments come from the kernel, so clang must leave them alone.
  if (fn.binding === Binding.WEAK || sites.of(fn.id).some(({ instruction }) => instruction.code !== Code.CALL))
    return undefined;
  const read = liveRegisters(object, fn)[0]! & ARGUMENT_REGISTERS;
  const isStatic = fn.binding === Binding.LOCAL;
  if (read & ~argumentMask(parameters.length)) return 'clang gave it more arguments than its prototype has parameters';
  for (const [index, { name, type }] of parameters.entries()) {
    if (isStatic && !(read & (2 << index)))
      return 'clang dropped an unused or constant parameter, and moved the others';
    // A context may be in its register all the same.
    const passesContext = (site: Site): boolean => String(sites.origins(site, index)) === 'parameter:0';
    if (!(read & (2 << index)) && !(isContext(type) && sites.of(fn.id).every(passesContext)))
      return `it never uses its parameter ${name}, so clang need not pass that`;
    const pointee = pointeeOf(type);
    if (isStatic && pointee?.size && !isContext(type) && mayBePromoted(object, fn, index, pointee, sites)) {
      return `clang may have replaced its parameter ${name} with the values that it points to`;
    }
  }
  return undefined;
}

/** Whether clang could know something about the result without looking at it. */
function resultIsPredictable(object: BpfObject, fn: BpfFunction): boolean {
  const returns = [...flowOf(object, fn).returns];
  return (
    returns.includes('unset') ||
    !returns.some((origin) => ['result', 'loaded', 'map value'].includes(originKindOf(origin)))
  );
}

/** The calls whose result goes unread, perhaps because clang carried it into the caller. */
export function callsIgnoringResult(object: BpfObject, fn: BpfFunction, sites: CallSites): Site[] {
  if (fn.binding === Binding.WEAK || prototypeOf(object.btf!, fn.type!).result.kind === 'void') return [];
  const unread = sites
    .of(fn.id)
    .filter(
      ({ caller, index, instruction }) =>
        instruction.code === Code.CALL && !(liveRegisters(object, caller)[index + 1]! & 1),
    );
  return unread.length > 0 && resultIsPredictable(object, fn) ? unread : [];
}

/** Whether `fn` leaves the result's register alone, which clang allows itself when no caller reads it. */
export function dropsResult(object: BpfObject, fn: BpfFunction): boolean {
  return (
    fn.binding !== Binding.WEAK &&
    prototypeOf(object.btf!, fn.type!).result.kind !== 'void' &&
    flowOf(object, fn).returns.has('unset')
  );
}

/** Where `fn` returns only constants: their range, which clang lets its callers rely on. */
export function resultRangeOf(object: BpfObject, fn: BpfFunction, sites: CallSites): [bigint, bigint] | undefined {
  const { result } = prototypeOf(object.btf!, fn.type!);
  const returns = [...flowOf(object, fn).returns];
  const called = sites.of(fn.id).some(({ instruction }) => instruction.code === Code.CALL);
  if (fn.binding === Binding.WEAK || !called || result.kind !== 'integer' || returns.length === 0) return undefined;
  if (!returns.every((origin) => originKindOf(origin) === 'constant')) return undefined;
  const values = returns.map((origin) =>
    BigInt[result.signed ? 'asIntN' : 'asUintN'](result.size * 8, BigInt(detailOf(origin))),
  );
  return [values.reduce((a, b) => (a < b ? a : b)), values.reduce((a, b) => (a > b ? a : b))];
}

/** Whether callers may assume that what this parameter points to stays as it is. */
export function neverWritesThrough(object: BpfObject, fn: BpfFunction, index: number): boolean {
  const { storesThrough, handsOn } = flowOf(object, fn);
  return fn.binding !== Binding.WEAK && !storesThrough.has(`parameter:${index}`) && !handsOn.has(`parameter:${index}`);
}
