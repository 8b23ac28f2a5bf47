/** Maps whose values hold programs: a descriptor when written, and an id when read. */
import type { MapAccess } from '../../kernel/map-access.js';
import { toHex, viewOf } from '../../support/bytes.js';
import { mapKindOf } from './kinds.js';

/** Where the program stands in a value, if there is room for one. */
export function programOffset({ info }: MapAccess): number | undefined {
  const { holds } = mapKindOf(info.type);
  if (holds === 'programs') return 0;
  return typeof holds === 'object' && info.valueSize === 8 ? 4 : undefined;
}

type Slot = { key: Uint8Array; value: Uint8Array; program: string };

function slotsOf(map: MapAccess, offset: number, names: ReadonlyMap<number, string>): Map<string, Slot> {
  const entries = map.entries();
  const slots = new Map<string, Slot>();
  for (let index = 0; index < entries.count; index++) {
    const [key, value] = map.entryAt(entries, index);
    const program = names.get(viewOf(value).getUint32(offset, true));
    if (program !== undefined) slots.set(toHex(key), { key, value, program });
  }
  return slots;
}

interface Programs {
  /** By their ids in the kernel. */
  programNames(): ReadonlyMap<number, string>;
  programFd(name: string): number;
}

/** Notes which programs a map holds. Once they are loaded again, the result puts the new ones in their places. */
export function followPrograms(map: MapAccess, programs: Programs): () => void {
  const offset = programOffset(map);
  if (offset === undefined) return () => {};
  const before = slotsOf(map, offset, programs.programNames());
  return () => {
    // libbpf has filled in the C initialiser again, which the test may have changed.
    for (const [id, { key }] of slotsOf(map, offset, programs.programNames())) if (!before.has(id)) map.delete(key);
    for (const { key, value, program } of before.values()) {
      viewOf(value).setInt32(offset, programs.programFd(program), true);
      const errno = map.update(key, value);
      if (errno !== 0) throw map.failure('write', errno);
    }
  };
}
