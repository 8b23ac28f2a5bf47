/** The sizes of a map, where its declaration in C leaves them to the loader or says something that the kernel refuses. */
import type { MapSizes } from '../../api/spec.js';
import { mapTypeName } from '../../kernel/map-types.js';
import type { MapDefinition } from '../../object/declarations.js';
import { mapKindOf } from './kinds.js';

/**
 * Users of cilium/ebpf give a ring buffer or perf event array the type of its records as its value, and often no key.
 * Their loader puts in the sizes that the kernel wants, and libbpf does not.
 */
export function sizesForKernel({ type, key, value }: MapDefinition): { keySize?: number; valueSize?: number } {
  const size = mapKindOf(type).events === 'perf' ? 4 : mapTypeName(type).endsWith('ringbuf') ? 0 : undefined;
  return { keySize: key.size === size ? undefined : size, valueSize: value.size === size ? undefined : size };
}

/** These kinds have no size, or get one from libbpf. */
const NEEDS_NO_ENTRIES = /^(perf_event_array|struct_ops|\w+_storage)$/;
const NEEDS_NO_VALUE = /^(perf_event_array|struct_ops|\w*ringbuf|arena)$/;

/** Whether the option `valueSize` applies. */
export const lacksValueSize = ({ type, value }: MapDefinition): boolean =>
  value.size === 0 && !NEEDS_NO_VALUE.test(mapTypeName(type));

/** Why the kernel refuses a map, and the way out, if the cause is a size that neither the C nor the test gives. It has no full stop. */
export function missingSizeAdvice(name: string, map: MapDefinition, given: MapSizes = {}): string | undefined {
  const type = mapTypeName(map.type);
  const missing = [
    map.maxEntries === 0 && !given.maxEntries && !NEEDS_NO_ENTRIES.test(type)
      ? { field: 'max_entries', option: `maxEntries: ${type.endsWith('ringbuf') ? 65536 : 1024}` }
      : [],
    lacksValueSize(map) && !given.valueSize
      ? { field: 'size of value', option: `valueSize: ${type === 'stack_trace' ? 127 * 8 : 4}` }
      : [],
  ].flat();
  if (missing.length === 0) return undefined;
  return (
    `map ${name} declares no ${missing.map(({ field }) => field).join(' and no ')}, and leaves that to its loader. ` +
    `Give it, as in load({ maps: { ${name}: { ${missing.map(({ option }) => option).join(', ')} } } })`
  );
}
