/** Places the byte arrays that a call's pointers are given: in the packet, in a struct's member, or in blocks of their own. */
import { arrayOf, unsigned } from '../../object/ctype.js';
import { copyOf, isBytes } from '../../support/bytes.js';
import { refuse } from '../../values/accept.js';
import { contains } from './blocks.js';
import type { Block, Link, Part } from './blocks.js';

export interface ByteLink {
  readonly link: Link;
  readonly view: Uint8Array;
  readonly mustBeInPacket: boolean;
  readonly onlyRead: boolean;
}

/** The longest of the byte arrays that must lie in the packet, or of those that hold them. */
export function packetAmong(links: readonly ByteLink[]): Uint8Array | undefined {
  const inside = links.filter(({ mustBeInPacket }) => mustBeInPacket);
  const holders = links.filter((whole) => inside.some(({ view }) => contains(whole.view, view)));
  return holders.map(({ view }) => view).sort((a, b) => b.length - a.length)[0];
}

/** Byte arrays that overlap share a block, as pointers into one buffer do. An empty one may touch either end. */
function groupsOf(links: readonly ByteLink[]): { whole: Uint8Array; members: ByteLink[] }[] {
  const groups: { whole: Uint8Array; members: ByteLink[] }[] = [];
  const ordered = links.toSorted((a, b) => a.view.byteOffset - b.view.byteOffset || b.view.length - a.view.length);
  for (const member of ordered) {
    const { buffer, byteOffset, length } = member.view;
    const group = groups.findLast(
      ({ whole }) => whole.buffer === buffer && byteOffset < whole.byteOffset + whole.length + Number(length === 0),
    );
    if (!group) {
      groups.push({ whole: member.view, members: [member] });
      continue;
    }
    const start = group.whole.byteOffset;
    group.whole = new Uint8Array(buffer, start, Math.max(group.whole.length, byteOffset + length - start));
    group.members.push(member);
  }
  return groups;
}

function blockOf(whole: Uint8Array, members: readonly ByteLink[]): Block {
  const isRead = ({ link, onlyRead }: ByteLink): boolean => onlyRead || link.pointer.type.toConst;
  const block: Block = {
    path: members[0]!.link.path,
    type: arrayOf(unsigned(1), whole.length),
    bytes: copyOf(whole),
    given: whole,
    links: new Map(),
    writable: members.some(({ link }) => !link.pointer.type.toConst),
    zeroPadded: members.every(isRead),
  };
  for (const { link, view } of members) {
    const [pointee, offset] = [link.pointer.type.target(), view.byteOffset - whole.byteOffset];
    if (offset === 0 && pointee.kind !== 'array' && pointee.size > Math.max(whole.length, 1))
      refuse(link.path, link.given, `does not fit ${pointee.name}, which has ${pointee.size} bytes.`);
    link.target = { is: 'block', block, offset };
  }
  return block;
}

/** Gives each link its target, and returns the new blocks. `pointedInto` gets the members that a pointer leads into. */
export function placeByteArrays(
  links: readonly ByteLink[],
  packet: Uint8Array | undefined,
  parts: ReadonlyMap<object, Part>,
  pointedInto: Set<unknown>,
): Block[] {
  const members = [...parts.keys()].filter(isBytes);
  const free = links.filter(({ link, view, mustBeInPacket }) => {
    if (packet && contains(packet, view)) {
      const offset = view.byteOffset - packet.byteOffset;
      link.target = link.pointer.role === 'end' && offset === packet.length ? { is: 'end' } : { is: 'packet', offset };
      return false;
    }
    if (mustBeInPacket)
      refuse(link.path, link.given, 'is a second packet, and a call has only one. Give a subarray of the first.');
    const holder = members.find((whole) => contains(whole, view));
    if (!holder) return true;
    const { block, offset } = parts.get(holder)!;
    link.target = { is: 'block', block, offset: offset + view.byteOffset - holder.byteOffset };
    pointedInto.add(holder);
    return false;
  });
  return groupsOf(free).map(({ whole, members }) => blockOf(whole, members));
}
