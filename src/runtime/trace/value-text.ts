/** C values on one short line, for a trace. */
import { isByteArray, isText } from '../../object/ctype.js';
import type { CType, Member, StructType } from '../../object/ctype.js';
import { toHex, viewOf } from '../../support/bytes.js';
import { decode, memberDecoder } from '../../values/decode.js';

const MOST_BYTES = 32;
const MOST_ITEMS = 8;
/** A struct with more members than this shows only those that are not zero. */
const FEW_MEMBERS = 4;
/** The EtherTypes of IPv4, ARP, VLAN tags, IPv6 and MPLS, which people know in hex. As ports, they are rare. */
const ETHER_TYPES = [0x0800n, 0x0806n, 0x8100n, 0x88a8n, 0x86ddn, 0x8847n];

export const addressText = (address: bigint): string => (address === 0n ? 'NULL' : `0x${address.toString(16)}`);

/** `bigEndian` is the size of a `__be16` or `__be32`, which is mostly an address. */
export function integerText(value: bigint, bigEndian?: number): string {
  if (bigEndian === 2 && ETHER_TYPES.includes(value)) return `0x${value.toString(16).padStart(4, '0')}`;
  if (bigEndian === 4 && value >= 1n << 24n)
    return [24n, 16n, 8n, 0n].map((shift) => (value >> shift) & 255n).join('.');
  return value >= 1n << 24n ? addressText(value) : String(value);
}

export function bytesText(bytes: Uint8Array): string {
  if (bytes.length > MOST_BYTES && bytes.every((byte) => byte === 0)) return `<${bytes.length} bytes, all 0>`;
  const hex = toHex(bytes.subarray(0, MOST_BYTES)).replace(/.{8}(?=.)/g, '$& ');
  return `<${hex}${bytes.length > MOST_BYTES ? ` ... ${bytes.length} bytes` : ''}>`;
}

function memberText(member: Pick<Member, 'type' | 'offset' | 'bits'>, bytes: Uint8Array): string {
  const { type, offset } = member;
  if (type.kind !== 'integer') return valueText(type, bytes.subarray(offset, offset + type.size));
  const value = memberDecoder(member)(viewOf(bytes), offset);
  if (typeof value === 'boolean') return String(value);
  const number = BigInt(value as number | bigint);
  const name = [...(type.enumerators ?? [])].find(([, own]) => own === number)?.[0];
  return name ?? integerText(number, type.bigEndian ? type.size : undefined);
}

function structText({ members }: StructType, bytes: Uint8Array): string {
  /** The bytes that no member has shown yet. Of a union's members, a later one is shown only if it adds something. */
  const unshown = Uint8Array.from(bytes);
  let [end, hidesZeros] = [0, false];
  const fields = members.flatMap((member) => {
    const { name, offset, type, bits } = member;
    const own = unshown.subarray(offset, offset + type.size);
    const text = memberText(member, bytes);
    const isZero = bits ? /^(0|false)$/.test(text) : own.every((byte) => byte === 0);
    const overlaps = !bits && offset < end;
    if (!bits) end = Math.max(end, offset + own.fill(0).length);
    if (!isZero || (!overlaps && members.length <= FEW_MEMBERS)) return `${name}: ${text}`;
    hidesZeros ||= !overlaps;
    return [];
  });
  return `{ ${[...fields, ...(hidesZeros ? [fields.length > 0 ? 'rest 0' : 'all 0'] : [])].join(', ')} }`;
}

export function valueText(type: CType, bytes: Uint8Array): string {
  if (type.kind === 'integer') return memberText({ type, offset: 0 }, bytes);
  if (type.kind === 'struct') return structText(type, bytes);
  if (type.kind === 'pointer') return addressText(viewOf(bytes).getBigUint64(0, true));
  if (type.kind === 'float') return String(decode(type, bytes));
  // Programs keep binary data in arrays of char too.
  if (isText(type) && (bytes[0] !== 0 || type.size <= MOST_BYTES))
    return /^[ -~\t\n]*\0*$/.test(Buffer.from(bytes.subarray(0, type.size)).toString('latin1'))
      ? JSON.stringify(decode(type, bytes))
      : bytesText(bytes);
  if (type.kind !== 'array' || isByteArray(type) || isText(type)) return bytesText(bytes.subarray(0, type.size));
  const { element, length } = type;
  // Four such words are an IPv6 address.
  if (element.kind === 'integer' && element.bigEndian && type.size === 16) return bytesText(bytes.subarray(0, 16));
  const items = Array.from({ length: Math.min(length, MOST_ITEMS) }, (_, index) =>
    memberText({ type: element, offset: index * element.size }, bytes),
  );
  return `[${items.join(', ')}${length > MOST_ITEMS ? ', ...' : ''}]`;
}
