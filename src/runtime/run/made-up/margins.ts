/**
 * How much room a made-up struct needs around it. A program may step from a struct to one that holds it, with
 * `container_of` or by casting a `sock` to a `tcp_sock`, and must not find the bytes of another made-up piece there.
 */
import { kernelBtf } from '../../../kernel/kernel-btf.js';
import { kernelId } from '../../../kernel/system.js';
import { kindNumber } from '../../../object/btf-types.js';
import type { Btf } from '../../../object/btf.js';
import { cached, hashOf } from '../../../support/cache.js';
import { getOrCreate, lazy } from '../../../support/memo.js';

/** Bytes on each side of a piece that belong to no other. */
export interface Margins {
  readonly before: number;
  readonly after: number;
}

/** Programs often copy a fixed number of bytes from a shorter string or buffer. */
export const PLAIN_MARGINS: Margins = { before: 0, after: 512 };

/** This much at the least, for the structs of modules, which are not searched. */
export const LEAST_MARGINS: Margins = { before: 1024, after: 2048 };

const ARRAY = kindNumber('array');
const COMPOSITES = [kindNumber('struct'), kindNumber('union')];
const ALIASES = (['typedef', 'volatile', 'const', 'restrict', 'type_tag'] as const).map(kindNumber);

interface Holder extends Margins {
  readonly id: number;
}

/** By the id of a struct: those that have it as a member. It reads raw records, since it visits 100,000 members. */
function holdersIn(btf: Btf): Map<number, Holder[]> {
  type Embedded = { id: number; size: number; count: number } | undefined;
  const known = new Map<number, Embedded>([[0, undefined]]);
  const embedded = (id: number): Embedded =>
    getOrCreate(known, id, () => {
      const [, info, sizeOrType, element, , length] = btf.record(id);
      const kind = (info! >>> 24) & 31;
      if (COMPOSITES.includes(kind)) return { id, size: sizeOrType!, count: 1 };
      if (ALIASES.includes(kind)) return embedded(sizeOrType!);
      const inner = kind === ARRAY ? embedded(element!) : undefined;
      return inner && { ...inner, count: inner.count * Math.max(length!, 1) };
    });
  const holders = new Map<number, Holder[]>();
  for (const id of [...btf.named('struct').values(), ...btf.named('union').values()].flat()) {
    const record = btf.record(id);
    for (let at = 3; at < record.length; at += 3) {
      const member = embedded(record[at + 1]!);
      if (!member) continue;
      const offset = record[at + 2]! / 8;
      const [before, after] = [offset + (member.count - 1) * member.size, record[2]! - offset - member.size];
      getOrCreate(holders, member.id, () => []).push({ id, before, after });
    }
  }
  return holders;
}

const holders = lazy(() => holdersIn(kernelBtf()!));
const found = new Map<number, Margins>();

function marginsById(id: number): Margins {
  return getOrCreate(found, id, () => {
    let [before, after] = [0, 0];
    for (const holder of holders().get(id) ?? []) {
      const outer = marginsById(holder.id);
      before = Math.max(before, holder.before + outer.before);
      after = Math.max(after, holder.after + outer.after);
    }
    return { before, after };
  });
}

function search(tag: string): Margins {
  const id = kernelBtf()?.find(tag, 'struct', 'union');
  return id === undefined ? LEAST_MARGINS : marginsById(id);
}

const byTag = new Map<string, Margins>([['', LEAST_MARGINS]]);

/** Enough for every struct of the kernel that holds this one, at any depth. The search takes 0.1 s, so it is kept on disk. */
export function marginsOf(tag: string): Margins {
  return getOrCreate(byTag, tag, () => {
    const stored = cached(hashOf('margins', kernelId(), tag), () => Buffer.from(JSON.stringify(search(tag))));
    const { before, after } = JSON.parse(Buffer.from(stored).toString()) as Margins;
    return { before: Math.max(before, LEAST_MARGINS.before), after: Math.max(after, LEAST_MARGINS.after) };
  });
}
