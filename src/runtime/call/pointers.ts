/** The pointers among a function's parameters or a struct's members, and which of them delimit a packet. */
import type { Origins, PointerUse } from '../../compile/passes/call/pointer-use.js';
import type { Prototype } from '../../object/ctype-from-btf.js';
import type { CType, PointerType, StructType } from '../../object/ctype.js';
import { holdsPointer } from '../../rewrite/analysis/optimised.js';

/**
 *     end     the packet's end, for which the test gives null
 *     limit   the end of other memory; null stands for the end of the bytes in the pointer before it
 *     packet  it is checked against the packet's end, so it must lie in the packet
 *     any     it points to whatever the test gives
 */
export type Role = 'end' | 'limit' | 'packet' | 'any';

export interface Pointer {
  readonly type: PointerType;
  readonly use: PointerUse;
  readonly role: Role;
  /** Where it points to a pointer: that one. */
  readonly inner?: Pointer;
}

interface Declared {
  readonly name: string;
  readonly type: CType;
  readonly use: () => PointerUse;
}

/** A name decides nothing but what null means, and that only where the code does not show it. */
const isEndName = (name: string): boolean => /^(data_)?end$/.test(name);

function endRoleOf(name: string, type: PointerType, use: PointerUse, isLastCompared: boolean): Role | undefined {
  const { known, end, packet, other, compared } = use;
  if (end && (compared || !(packet || other))) return 'end';
  if (type.target().size > 1) return undefined;
  if (isEndName(name)) return !known || packet || end ? 'end' : 'limit';
  return !known && isLastCompared ? 'end' : undefined;
}

/** By position. A pointer to a pointer gives its role to the inner one, so a packet's ends may be passed by reference. */
function pointersAmong(all: readonly Declared[], areMembers: boolean): (Pointer | undefined)[] {
  const pointers = all.flatMap(({ name, type, use }, index) => {
    if (type.kind !== 'pointer') return [];
    const [own, target] = [{ type, use: use() }, type.target()];
    const last = target.kind === 'pointer' ? { type: target, use: own.use.target() } : own;
    return [{ name, index, own, last }];
  });
  const ends = pointers.map(({ name, last }, at) => {
    const compared = pointers.flatMap((other, i) => (other.last.use.compared ? [i] : []));
    return endRoleOf(name, last.type, last.use, compared.length > 1 && compared.at(-1) === at);
  });
  const found: (Pointer | undefined)[] = all.map(() => undefined);
  pointers.forEach(({ index, own, last }, at) => {
    const { known, packet, compared, comparedWithEnd } = last.use;
    const pointee = last.type.target();
    // A struct's end member serves many functions, so it says little about a header that stands before it.
    const precedesEnd = ends[at + 1] === 'end' && !holdsPointer(pointee) && !(areMembers && known && pointee.size > 1);
    const inPacket = comparedWithEnd || ((compared || precedesEnd) && (packet || !known));
    const role = ends[at] ?? (inPacket ? 'packet' : 'any');
    found[index] = own === last ? { ...own, role } : { ...own, role: 'any', inner: { ...last, role } };
  });
  return found;
}

export const parameterPointers = ({ parameters }: Prototype, origins: Origins): (Pointer | undefined)[] =>
  pointersAmong(
    parameters.map((parameter, index) => ({ ...parameter, use: () => origins.parameter(index) })),
    false,
  );

export const memberPointers = (struct: StructType, origins: Origins): (Pointer | undefined)[] =>
  pointersAmong(
    struct.members.map((member) => ({ ...member, use: () => origins.member(struct, member.name) })),
    true,
  );
