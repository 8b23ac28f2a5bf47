/** The options that change a load's data and leave its code alone. */
import type { MapWish } from '../kernel/load.js';
import { EbpftestError } from '../support/errors.js';
import { remember } from '../support/memo.js';
import { encode } from '../values/encode.js';
import { kindOf } from './maps/kinds.js';
import { itemNamed } from './named.js';
import { between, checkOptions } from './options.js';
import type { LoadOptions } from './options.js';
import type { Plan } from './plan.js';
import { checkWhole } from './variable.js';

export type Settings = Pick<LoadOptions, 'variables' | 'maps'>;

const MAP_RULES = { maxEntries: between(1, 2 ** 32 - 1) };
const PERF_RULES = { ...MAP_RULES, bufferSize: between(1, 2 ** 30) };
const UNSIZED_RULES = { ...MAP_RULES, valueSize: between(1, 2 ** 22) };

/** One for each map and data section. */
export function mapWishes(
  plan: Pick<Plan, 'source' | 'maps' | 'variables' | 'sections'>,
  { variables = {}, maps = {} }: Settings,
): MapWish[] {
  const file = plan.source.name;
  const initial = new Map<string, Uint8Array>();
  for (const [name, value] of Object.entries(variables)) {
    const declaration = itemNamed(file, 'variable', name, plan.variables);
    const { section, offset, type, folded } = declaration;
    checkWhole(declaration);
    if (value === undefined) continue;
    if (folded) {
      throw new EbpftestError(
        `Cannot set ${name}: it is const and not volatile, so clang may have put its value into the code. Declare it const volatile.`,
      );
    }
    const bytes = remember(initial, section.name, () => {
      const whole = new Uint8Array(section.size);
      whole.set(section.bytes);
      return whole;
    });
    bytes.set(encode(type, value, name), offset);
  }
  for (const [name, settings] of Object.entries(maps)) {
    const { type, value } = itemNamed(file, 'map', name, plan.maps);
    const unsized = value.size === 0 && !kindOf(type).events;
    checkOptions(
      `map ${name}`,
      settings,
      kindOf(type).events === 'perf' ? PERF_RULES : unsized ? UNSIZED_RULES : MAP_RULES,
    );
  }
  return [
    ...plan.maps.map(({ name }) => ({
      name,
      maxEntries: Object.hasOwn(maps, name) ? maps[name]!.maxEntries : undefined,
      valueSize: Object.hasOwn(maps, name) ? maps[name]!.valueSize : undefined,
    })),
    ...plan.sections.map((name) => ({ name, initialValue: initial.get(name) })),
  ];
}
