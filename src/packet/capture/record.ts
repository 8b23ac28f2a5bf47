/** One packet of a capture: as the file has it, and as the test gets it. */
import { markAsPacket } from '../../support/packet-mark.js';
import { MAX_PACKET_BYTES, count } from '../bytes.js';
import { framerFor } from './links.js';
import { UnreadableCapture } from './source.js';

export interface CapturedPacket {
  /** An Ethernet frame, in an array of its own. A frame check sequence that the capture declares is taken off. */
  data: Uint8Array;
  /** Since 1970, in UTC. */
  timestampNs: bigint;
  /** Present if the snap length cut the packet. */
  truncated?: true;
  /** The size that `data` would have had. Present only with `truncated`. */
  originalLength?: number;
}

/** A packet as a file has it. `saved` is valid until the next one is read. */
export interface SavedPacket {
  linkType: number;
  saved: Uint8Array;
  originalLength: number;
  /** The size of the frame check sequence that ended the packet, or 0 if the file does not say. */
  fcsBytes: number;
  timestampNs: bigint;
}

export const NS_PER_SECOND = 1_000_000_000n;

export function checkSavedLength(length: number, originalLength: number, what: () => string): void {
  if (length > MAX_PACKET_BYTES) {
    const limit = count(MAX_PACKET_BYTES, 'byte');
    throw new UnreadableCapture(`it is damaged: ${what()} claims ${count(length, 'byte')}, and the limit is ${limit}.`);
  }
  // A run of zeros would otherwise read as endless empty packets.
  if (length === 0 && originalLength === 0)
    throw new UnreadableCapture(`it is damaged: ${what()} has a length of zero.`);
}

export function toCaptured(packet: SavedPacket, n: number): CapturedPacket {
  const { linkType, fcsBytes, timestampNs } = packet;
  const whole = Math.max(packet.originalLength, packet.saved.length);
  // No BPF program sees a check sequence. The snap length may have cut it already, and a runt has no room for one.
  const size = whole > fcsBytes ? whole - fcsBytes : whole;
  const saved = size < packet.saved.length ? packet.saved.subarray(0, size) : packet.saved;
  const missing = size - saved.length;
  try {
    const data = markAsPacket(framerFor(linkType)(saved, missing));
    return missing
      ? { data, timestampNs, truncated: true, originalLength: data.length + missing }
      : { data, timestampNs };
  } catch (error) {
    throw error instanceof UnreadableCapture ? new UnreadableCapture(`packet ${n} ${error.message}`) : error;
  }
}
