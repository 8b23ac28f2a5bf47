/** Turns the options `variables` and `maps` into what libbpf is told of each map and data section. */
import type { MapOptions } from '../../kernel/load.js';
import type { VariableDeclaration } from '../../object/declarations.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { encode } from '../../values/encode.js';
import { checkOptions, wholeNumber } from '../common/options.js';
import type { DataOptions } from '../common/options.js';
import { itemNamed } from '../common/strict-record.js';
import { mapKindOf } from '../maps/kinds.js';
import type { Plan } from '../plan/plan.js';

const MAP_RULES = { maxEntries: wholeNumber(1, 2 ** 32 - 1) };
const PERF_RULES = { ...MAP_RULES, bufferSize: wholeNumber(1, 2 ** 30) };
const UNSIZED_RULES = { ...MAP_RULES, valueSize: wholeNumber(1, 2 ** 22) };

/** Throws for a variable that clang has replaced with a one-byte flag. */
export function checkWhole({ name, shrunk }: VariableDeclaration): void {
  if (shrunk)
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      `Cannot use ${name}: clang saw it take only two values, and keeps a flag in its place. Declare it volatile.`,
    );
}

/** One for each map and data section. */
export function mapOptionsFor(
  plan: Pick<Plan, 'source' | 'maps' | 'variables' | 'sections'>,
  { variables = {}, maps = {} }: DataOptions,
): MapOptions[] {
  const file = plan.source.name;
  const initial = new Map<string, Uint8Array>();
  for (const [name, value] of Object.entries(variables)) {
    const declaration = itemNamed(file, 'variable', name, plan.variables);
    const { section, offset, type, folded } = declaration;
    checkWhole(declaration);
    if (value === undefined) continue;
    if (folded) {
      throw new EbpftestError(
        'ERR_UNSUPPORTED',
        `Cannot set ${name}: it is const and not volatile, so clang may have put its value into the code. Declare it const volatile.`,
      );
    }
    const bytes = getOrCreate(initial, section.name, () => {
      const whole = new Uint8Array(section.size);
      whole.set(section.bytes);
      return whole;
    });
    bytes.set(encode(type, value, name), offset);
  }
  for (const [name, sizes] of Object.entries(maps)) {
    const { type, value } = itemNamed(file, 'map', name, plan.maps);
    const unsized = value.size === 0 && !mapKindOf(type).events;
    checkOptions(
      `map ${name}`,
      sizes,
      mapKindOf(type).events === 'perf' ? PERF_RULES : unsized ? UNSIZED_RULES : MAP_RULES,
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
