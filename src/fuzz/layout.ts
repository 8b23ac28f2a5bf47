/**
 * Where a packet's fields, lengths and checksums lie. Dissecting takes many times as long as a run, so a packet is laid
 * out once, and the packets that are made from it are changed and mended by its layout.
 */
import { auditChecksums } from '../packet/audit.js';
import { rightChecksum } from '../packet/checksum.js';
import { survey } from '../packet/dissect.js';
import type { Located } from '../packet/dissect.js';
import type { ChecksumRule, Field } from '../packet/layer.js';
import { copyOf } from '../support/bytes.js';

export interface FieldPlace {
  readonly field: Field;
  /** In bits, from the start of the packet. */
  readonly position: number;
  readonly bits: number;
}

interface LengthPlace {
  /** Of its 16 bits, in bytes. */
  readonly at: number;
  /** What it holds, less the size of the packet, when its header extends to the packet's end. */
  readonly excess: number;
}

interface ChecksumPlace {
  readonly at: number;
  readonly rule: ChecksumRule;
  readonly start: number;
  readonly end: number;
  /** Whether it covers all the rest of the packet. */
  readonly toEnd: boolean;
  /** The offsets and size of the addresses in its pseudo-header. */
  readonly addresses: readonly [src: number, dst: number, size: number] | undefined;
}

export interface Layout {
  readonly packet: Uint8Array;
  readonly fields: readonly FieldPlace[];
  /** Where each header starts, and last where the payload does. */
  readonly boundaries: readonly number[];
  readonly lengths: readonly LengthPlace[];
  /** Innermost first. */
  readonly checksums: readonly ChecksumPlace[];
}

function fieldsOf({ protocol, wire, offset }: Located): Map<string, FieldPlace> {
  const places = new Map<string, FieldPlace>();
  let position = offset * 8;
  for (const [name, field] of Object.entries(protocol.fields)) {
    const value = wire[name];
    const bits =
      value === undefined ? 0 : typeof value === 'number' ? (field as { bits: number }).bits : value.length * 8;
    if (bits > 0) places.set(name, { field, position, bits });
    position += bits;
  }
  return places;
}

function checksumOf(packet: Uint8Array, header: Located, place: FieldPlace | undefined): ChecksumPlace | undefined {
  const { protocol, offset, size, bytes, endpoints, partial, values } = header;
  const rule = protocol.checksum;
  if (!rule || !place || (rule.covers === 'all' && partial) || (rule.flag && !values[rule.flag])) return undefined;
  if (rule.pseudoHeader !== undefined && !endpoints) return undefined;
  const offsetOf = (address: Uint8Array): number => address.byteOffset - packet.byteOffset;
  const end = offset + (rule.covers === 'header' ? size : bytes.length);
  return {
    at: place.position / 8,
    rule,
    start: offset,
    end,
    toEnd: rule.covers === 'all' && end === packet.length,
    addresses: endpoints && [offsetOf(endpoints.src), offsetOf(endpoints.dst), endpoints.src.length],
  };
}

export function layoutOf(packet: Uint8Array): Layout {
  const { headers } = survey(packet);
  const [fields, lengths, checksums]: [FieldPlace[], LengthPlace[], ChecksumPlace[]] = [[], [], []];
  // The headers in a fragment, or in the packet that an error quotes, rightly claim more than is there.
  let whole = true;
  for (const header of headers) {
    const { protocol, offset, size, values } = header;
    const places = fieldsOf(header);
    for (const place of places.values()) {
      fields.push(place);
      const { measure } = place.field;
      if (whole && protocol.extent && measure && place.bits === 16)
        lengths.push({ at: place.position / 8, excess: measure(size, -offset - size) });
    }
    const checksum = checksumOf(packet, header, places.get('checksum'));
    if (checksum) checksums.unshift(checksum);
    if (protocol.carriesPart?.(values)) whole = false;
  }
  const last = headers.at(-1);
  const boundaries = [...headers.map(({ offset }) => offset), last ? last.offset + last.size : 0];
  return { packet, fields, boundaries, lengths, checksums };
}

const wordAt = (bytes: Uint8Array, at: number): number => bytes[at]! * 256 + bytes[at + 1]!;

function setWord(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >> 8;
  bytes[at + 1] = value;
}

/** For a field of up to 32 bits. What does not fit is left out. */
export function setField(bytes: Uint8Array, { position, bits }: FieldPlace, value: number): void {
  for (let bit = position + bits - 1, rest = value; bit >= position; bit--, rest >>>= 1) {
    const shift = 7 - (bit & 7);
    bytes[bit >> 3] = (bytes[bit >> 3]! & ~(1 << shift)) | ((rest & 1) << shift);
  }
}

export function fieldValue(bytes: Uint8Array, { position, bits }: FieldPlace): number {
  let value = 0;
  for (let bit = position; bit < position + bits; bit++)
    value = (value << 1) | ((bytes[bit >> 3]! >> (7 - (bit & 7))) & 1);
  return value >>> 0;
}

function mendChecksum(bytes: Uint8Array, { at, rule, start, end, toEnd, addresses }: ChecksumPlace): void {
  const endpoints = addresses && {
    src: bytes.subarray(addresses[0], addresses[0] + addresses[2]),
    dst: bytes.subarray(addresses[1], addresses[1] + addresses[2]),
  };
  const covered = bytes.subarray(start, toEnd ? bytes.length : end);
  setWord(bytes, at, rightChecksum(rule, covered, wordAt(bytes, at), endpoints)!);
}

/**
 * Mends `bytes`, which were made from the layout's packet, on the assumption that its headers have not moved. A length
 * or checksum that was changed on purpose stays.
 */
export function mendBy({ packet, lengths, checksums }: Layout, bytes: Uint8Array): Uint8Array {
  const isUntouched = (at: number): boolean => at + 2 <= bytes.length && wordAt(bytes, at) === wordAt(packet, at);
  if (bytes.length !== packet.length)
    for (const { at, excess } of lengths) if (isUntouched(at)) setWord(bytes, at, bytes.length + excess);
  for (const place of checksums) if (isUntouched(place.at)) mendChecksum(bytes, place);
  return bytes;
}

/** Each pass may uncover the header behind a wrong length. */
const MAX_PASSES = 8;

/** A copy in which every length and checksum is right, as far as its headers can be read. */
export function mended(packet: Uint8Array): Uint8Array {
  const bytes = copyOf(packet);
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    const { lengths, checksums } = layoutOf(bytes);
    const wrong = lengths.filter(({ at, excess }) => wordAt(bytes, at) !== bytes.length + excess);
    for (const { at, excess } of wrong) setWord(bytes, at, bytes.length + excess);
    if (wrong.length > 0) continue;
    for (const place of checksums) mendChecksum(bytes, place);
    break;
  }
  return bytes;
}

/** The packet with right lengths and checksums, or `undefined` if `toHaveValidChecksums` would still not take it. */
export function wellFormed(packet: Uint8Array): Uint8Array | undefined {
  const bytes = mended(packet);
  const { wrong, doubt } = auditChecksums(bytes);
  return wrong.length === 0 && doubt === undefined ? bytes : undefined;
}
