/** The counted twin of a plan: the same C and options, with counters for coverage. */
import type { CSource } from '../../compile/c-source.js';
import { matchOriginalBuild } from '../../compile/coverage/match-original.js';
import { COUNTERS_SECTION, addCounters } from '../../compile/coverage/counters.js';
import type { CoverageMapping } from '../../compile/coverage/counters.js';
import { IrModule } from '../../compile/ir/module.js';
import type { BpfObject } from '../../object/model.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { Plan } from '../plan/plan.js';

export interface Twin {
  readonly plan: Plan;
  readonly mapping: CoverageMapping;
  /** The maps and data sections that the two have alike. Each has its own of the other constants. */
  readonly shared: ReadonlySet<string>;
}

const countedIr = new WeakMap<CSource, { ir: IrModule; mapping: CoverageMapping }>();

export function withCounters(c: CSource): { ir: IrModule; mapping: CoverageMapping } {
  return getOrCreate(countedIr, c, () => {
    const { text, mapping } = addCounters(c.ir(), c.isSystemHeader);
    if (mapping.counters === 0)
      throw new EbpftestError('ERR_UNSUPPORTED', 'clang placed none of its code in a file of the project.');
    return { ir: new IrModule(text), mapping };
  });
}

function layoutOf({ sections, symbols }: BpfObject, name: string): string {
  const section = sections.find((one) => one.name === name);
  const own = symbols.filter((symbol) => symbol.section === section && symbol.size > 0);
  const places = own.map(({ name, value, size }) => `${value} ${size} ${name}`).sort();
  return section ? JSON.stringify([section.size, places, Buffer.from(section.bytes).toString('base64')]) : '';
}

const twins = new WeakMap<Plan, Twin>();

/** Throws, with a reason that can follow the file's name, where there can be none. */
export function twinOf(plain: Plan, c: CSource): Twin {
  return getOrCreate(twins, plain, () => {
    const { ir, mapping } = withCounters(c);
    const { object, sites } = plain.build;
    const likened = matchOriginalBuild(ir, object, (name) => sites.of(name).length > 0);
    const plan = new Plan(plain.source, plain.options, likened);
    const sections = [...new Set([...plain.sections, ...plan.sections])].filter((name) => name !== COUNTERS_SECTION);
    const alike = sections.filter((name) => layoutOf(object, name) === layoutOf(plan.build.object, name));
    const unlike = sections.find((name) => !alike.includes(name) && !name.startsWith('.rodata'));
    if (unlike)
      throw new EbpftestError('ERR_UNSUPPORTED', `with counters, clang lays out the variables of ${unlike} otherwise.`);
    return { plan, mapping, shared: new Set([...plain.maps.map(({ name }) => name), ...alike]) };
  });
}
