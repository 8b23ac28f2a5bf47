/** Reads the pcap format. */
import { hexNumber } from '../bytes.js';
import { NS_PER_SECOND, checkSavedLength } from './record.js';
import type { SavedPacket } from './record.js';
import { UnreadableCapture } from './source.js';
import type { ByteSource } from './source.js';

export const FILE_HEADER_BYTES = 24;
export const RECORD_HEADER_BYTES = 16;
export const NANOSECOND_MAGIC = 0xa1b23c4d;

interface Variant {
  little: boolean;
  nsPerTick: number;
}

/** By the first four bytes, read in network order. */
export const PCAP_VARIANTS = new Map<number, Variant>([
  [0xa1b2c3d4, { little: false, nsPerTick: 1000 }],
  [0xd4c3b2a1, { little: true, nsPerTick: 1000 }],
  [NANOSECOND_MAGIC, { little: false, nsPerTick: 1 }],
  [0x4d3cb2a1, { little: true, nsPerTick: 1 }],
]);

const FCS_IS_STATED = 0x0400_0000;
const RESERVED_BITS = 0x0bff_0000;

/** The link type is the lower half of its field. The top four bits count the 16-bit words of a check sequence. */
function readLinkField(field: number): Pick<SavedPacket, 'linkType' | 'fcsBytes'> {
  if (field & RESERVED_BITS) {
    throw new UnreadableCapture(`it is damaged: its link type, ${hexNumber(field, 32)}, has reserved bits set.`);
  }
  return { linkType: field & 0xffff, fcsBytes: field & FCS_IS_STATED ? (field >>> 28) * 2 : 0 };
}

export function* pcapPackets(source: ByteSource, { little, nsPerTick }: Variant): Generator<SavedPacket> {
  const file = source.need(FILE_HEADER_BYTES, () => 'the file header');
  const major = file.getUint16(4, little);
  if (major !== 2) throw new UnreadableCapture(`it is pcap version ${major}, and only version 2 can be read.`);
  const { linkType, fcsBytes } = readLinkField(file.getUint32(20, little));
  source.skip(FILE_HEADER_BYTES);

  let n = 1;
  const what = (): string => `packet ${n}`;
  for (; !source.ended; n++) {
    const header = source.need(RECORD_HEADER_BYTES, what);
    const seconds = BigInt(header.getUint32(0, little));
    const timestampNs = seconds * NS_PER_SECOND + BigInt(header.getUint32(4, little) * nsPerTick);
    const length = header.getUint32(8, little);
    const originalLength = header.getUint32(12, little);
    checkSavedLength(length, originalLength, what);
    const record = source.need(RECORD_HEADER_BYTES + length, what);
    const saved = new Uint8Array(record.buffer, record.byteOffset + RECORD_HEADER_BYTES, length);
    source.skip(record.byteLength);
    yield { linkType, saved, originalLength, fcsBytes, timestampNs };
  }
}
