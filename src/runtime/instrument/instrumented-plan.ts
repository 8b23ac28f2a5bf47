/** A plan with the same C and options as a plain one, and with markers in its code. */
import { byClashNumber, matchingOriginal, withoutClashNumber } from '../../compile/instrument/match-original.js';
import { sizeOf } from '../../object/instruction-codec.js';
import type { BpfObject } from '../../object/model.js';
import { hashOf } from '../../support/cache.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { Plan } from '../plan/plan.js';
import type { Build } from '../source/source.js';
import type { Level } from './instrumentation.js';

export interface InstrumentedPlan {
  readonly plan: Plan;
  /** The maps and data sections that it can share with the plain plan. Each has its own copy of the other constants. */
  readonly shared: ReadonlySet<string>;
}

function layoutOf({ sections, symbols }: BpfObject, name: string): string {
  const section = sections.find((one) => one.name === name);
  const own = symbols.filter((symbol) => symbol.section === section && symbol.size > 0);
  const places = new Map<string, string[]>();
  for (const { name, value, size } of own.sort(byClashNumber))
    getOrCreate(places, withoutClashNumber(name), () => []).push(`${value} ${size}`);
  return section
    ? JSON.stringify([section.size, [...places].sort(), Buffer.from(section.bytes).toString('base64')])
    : '';
}

/** Older versions of clang let the offset of a jump wrap around. In a function this long, it could land on other code. */
const MOST_SLOTS = 1 << 16;

function checkedForLength(build: Build): Build {
  const long = [...build.object.functions.values()].find(({ instructions }) => sizeOf(instructions) > 8 * MOST_SLOTS);
  if (long) throw new EbpftestError('ERR_LIMIT', `${long.name}() would be too long for its jumps.`);
  return build;
}

function makePlan(plain: Plan, levels: readonly Level[]): InstrumentedPlan {
  const { object, bytes, sites } = plain.build;
  const passes = levels.flatMap((level) => level.passes);
  if (passes.length > 0) passes.push(matchingOriginal(hashOf(bytes), object, (name) => sites.of(name).length > 0));
  const options = levels.some(({ printk }) => printk) ? { ...plain.options, printk: true } : plain.options;
  const plan = new Plan(plain.source, options, passes, (build) =>
    levels.reduce((before, { mark }) => mark?.(before) ?? before, passes.length > 0 ? checkedForLength(build) : build),
  );
  const sections = [...new Set([...plain.sections, ...plan.sections])];
  const alike = sections.filter((name) => layoutOf(object, name) === layoutOf(plan.build.object, name));
  const unlike = sections.find((name) => !alike.includes(name) && !name.startsWith('.rodata'));
  if (unlike) {
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      `clang lays out the variables of ${unlike} differently. Declare the static ones volatile.`,
    );
  }
  return { plan, shared: new Set([...plain.maps.map(({ name }) => name), ...alike]) };
}

const plans = new WeakMap<Plan, Map<string, InstrumentedPlan>>();

/** Throws where the instrumented programs could not run on the plain ones' variables. */
export function instrumentedPlanOf(plain: Plan, levels: readonly Level[]): InstrumentedPlan {
  const own = getOrCreate(plans, plain, () => new Map<string, InstrumentedPlan>());
  return getOrCreate(own, levels.map(({ key }) => key).join(), () => makePlan(plain, levels));
}
