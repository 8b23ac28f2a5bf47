/** Turns the options `variables` and `maps` into what libbpf is told of each map and data section. */
import type { MapSizes } from '../../api/spec.js';
import type { MapOptions } from '../../kernel/load.js';
import type { MapDeclaration, VariableDeclaration } from '../../object/declarations.js';
import { EbpftestError } from '../../support/errors.js';
import { getOrCreate } from '../../support/memo.js';
import { encode } from '../../values/encode.js';
import { checkOptions, wholeNumber } from '../common/options.js';
import type { DataOptions, Rule } from '../common/options.js';
import { itemNamed } from '../common/strict-record.js';
import { mapKindOf } from '../maps/kinds.js';
import { asShared, checkShareable } from '../maps/sharing.js';
import { lacksValueSize, sizesForKernel } from '../maps/sizes.js';
import type { Plan } from '../plan/plan.js';

const MAP_RULES = { maxEntries: wholeNumber(1, 2 ** 32 - 1) };
const PERF_RULES = { ...MAP_RULES, bufferSize: wholeNumber(1, 2 ** 30) };
const UNSIZED_RULES = { ...MAP_RULES, valueSize: wholeNumber(1, 2 ** 22) };

const rulesFor = (map: MapDeclaration): Record<string, Rule> =>
  mapKindOf(map.type).events === 'perf' ? PERF_RULES : lacksValueSize(map) ? UNSIZED_RULES : MAP_RULES;

/** Throws for a variable that clang has replaced with a one-byte flag. */
export function checkWhole({ name, shrunk }: VariableDeclaration): void {
  if (shrunk)
    throw new EbpftestError(
      'ERR_UNSUPPORTED',
      `Cannot use ${name}: clang saw it take only two values, and keeps a flag in its place. Declare it volatile.`,
    );
}

/** One for each map and data section. A shared map gets a new one of its size, so that a trial load leaves it alone. */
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
  const sizes = new Map<string, MapSizes>();
  for (const [name, option] of Object.entries(maps)) {
    const map = itemNamed(file, 'map', name, plan.maps);
    const shared = asShared(option)?.access.info;
    if (!shared) checkOptions(`map ${name}`, option, rulesFor(map));
    const { maxEntries, valueSize } = shared ?? (option as MapSizes);
    sizes.set(name, { maxEntries, valueSize: lacksValueSize(map) ? valueSize : undefined });
  }
  return [
    ...plan.maps.map((map) => {
      const { keySize, valueSize } = sizesForKernel(map);
      const given = sizes.get(map.name);
      return { name: map.name, maxEntries: given?.maxEntries, keySize, valueSize: valueSize ?? given?.valueSize };
    }),
    ...plan.sections.map((name) => ({ name, initialValue: initial.get(name) })),
  ];
}

/** `mapOptionsFor`, for the load that makes the collection's maps: it takes over those that the test shares with it. */
export function sharingMapOptions(plan: Plan, data: DataOptions): MapOptions[] {
  const { maps = {} } = data;
  return mapOptionsFor(plan, data).map((options) => {
    const { name } = options;
    const shared = Object.hasOwn(maps, name) ? asShared(maps[name]) : undefined;
    if (!shared) return options;
    checkShareable(itemNamed(plan.source.name, 'map', name, plan.maps), shared, plan.rewrites);
    return { name, reuseFd: shared.access.info.fd };
  });
}
