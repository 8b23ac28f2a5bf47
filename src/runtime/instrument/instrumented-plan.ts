/** A plan with the same C and options as a plain one, and with instrumentation in its IR. */
import type { CSource } from '../../compile/c-source.js';
import { matchOriginalBuild } from '../../compile/coverage/match-original.js';
import type { BpfObject } from '../../object/model.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { Plan } from '../plan/plan.js';
import { withLabels } from './instrumentation.js';
import type { Instrumentation } from './instrumentation.js';

export interface InstrumentedPlan {
  readonly plan: Plan;
  /** The maps and data sections that it can share with the plain plan. Each has its own copy of the other constants. */
  readonly shared: ReadonlySet<string>;
}

function layoutOf({ sections, symbols }: BpfObject, name: string): string {
  const section = sections.find((one) => one.name === name);
  const own = symbols.filter((symbol) => symbol.section === section && symbol.size > 0);
  const places = own.map(({ name, value, size }) => `${value} ${size} ${name}`).sort();
  return section ? JSON.stringify([section.size, places, Buffer.from(section.bytes).toString('base64')]) : '';
}

function makePlan(plain: Plan, c: CSource, all: readonly Instrumentation[]): InstrumentedPlan {
  const { object, sites } = plain.build;
  const ir = all.reduce((before, one) => one.apply(before, c), c.ir());
  const plan = new Plan(
    plain.source,
    plain.options,
    matchOriginalBuild(ir, object, (name) => sites.of(name).length > 0),
  );
  const sections = [...new Set([...plain.sections, ...plan.sections])].filter(
    (name) => !all.some(({ section }) => section === name),
  );
  const alike = sections.filter((name) => layoutOf(object, name) === layoutOf(plan.build.object, name));
  const unlike = sections.find((name) => !alike.includes(name) && !name.startsWith('.rodata'));
  if (unlike) {
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      `${withLabels(all)}, clang lays out the variables of ${unlike} differently. Declare the static ones volatile.`,
    );
  }
  return { plan, shared: new Set([...plain.maps.map(({ name }) => name), ...alike]) };
}

const plans = new WeakMap<Plan, Map<string, InstrumentedPlan>>();

/** Throws where the instrumented programs could not run on the plain ones' variables. */
export function instrumentedPlanOf(plain: Plan, c: CSource, all: readonly Instrumentation[]): InstrumentedPlan {
  const own = getOrCreate(plans, plain, () => new Map<string, InstrumentedPlan>());
  return getOrCreate(own, withLabels(all), () => makePlan(plain, c, all));
}
