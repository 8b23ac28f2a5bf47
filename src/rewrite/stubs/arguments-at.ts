/** What the code around one call shows about it: which arguments are on the stack, and where the context is. */
import { Code } from '../../object/instruction.js';
import { isProgram } from '../../object/model.js';
import type { BpfObject } from '../../object/model.js';
import type { CallSites, Site } from '../analysis/call-sites.js';
import { originKindOf } from '../analysis/flow.js';
import type { Target } from './variant.js';

const REGISTERS = [0, 1, 2, 3, 4];

const passesContext = (sites: CallSites, site: Site, parameter: number): boolean =>
  site.instruction.code === Code.CALL && String(sites.origins(site, parameter)) === 'parameter:0';

const pointersOf = ({ prototype }: Target): number[] =>
  prototype.parameters.flatMap(({ type }, index) => (type.kind === 'pointer' ? [index] : []));

export function argumentsOnStack(sites: CallSites, site: Site, target: Target): number[] {
  if (site.instruction.code !== Code.CALL) return [];
  return pointersOf(target).filter((index) => sites.origins(site, index).every((one) => originKindOf(one) === 'stack'));
}

/** Whether the C passes a variable that it has not set on some path, so that clang may leave a register unset there. */
export const passesUnset = (sites: CallSites, site: Site, count: number): boolean =>
  site.instruction.code === Code.CALL &&
  Array.from({ length: count }).some((_, index) => sites.localOrigins(site, index).includes('unset'));

/** The context is one of the call's own arguments, or else one of those that its caller was given. */
export type ContextSource = { readonly of: 'call' | 'caller'; readonly parameter: number };

export function contextSourceAt(sites: CallSites, site: Site, target: Target): ContextSource | undefined {
  if (site.instruction.code !== Code.CALL) return undefined;
  const own = pointersOf(target).find((index) => passesContext(sites, site, index));
  if (own !== undefined) return { of: 'call', parameter: own };
  if (isProgram(site.caller)) return { of: 'caller', parameter: 0 };
  const outer = sites.of(site.caller.id);
  const given = REGISTERS.find((index) => outer.length > 0 && outer.every((one) => passesContext(sites, one, index)));
  return given === undefined ? undefined : { of: 'caller', parameter: given };
}

/** As `file:line`. */
export function placeOf({ btf }: BpfObject, { caller, index }: Site): string | undefined {
  while (index > 0 && !caller.instructions[index]!.line) index--;
  const { line } = caller.instructions[index]!;
  // Line 0 marks code that clang merged from several lines.
  return line?.line && btf ? `${btf.string(line.file)}:${line.line}` : undefined;
}
