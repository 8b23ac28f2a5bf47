/** The fields of IPv6's routing header, with those of SRv6 (RFC 8754). */
import { concat } from '../bytes.js';
import { ipv6Address, listOfItems, opaque, scaled, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { IP_PROTOCOLS, nextHeader } from '../numbers.js';
import { DESTINATION_IPV6 } from './ipv6.js';

export interface Ipv6RoutingFields {
  /** Follows from the next layer. */
  nextHeader: number;
  /** In bytes, of the whole extension header. Filled in. */
  headerLength: number;
  /** Default 4, segment routing. */
  type: number;
  segmentsLeft: number;
  /** Filled in for type 4. */
  lastEntry: number;
  flags: number;
  tag: number;
  /** In the order of the wire: in type 4 the final destination comes first. */
  segments: readonly string[];
  /** Whatever follows the segments. */
  tlvs: Uint8Array;
}

const SEGMENT_ROUTING = 4;
/** Where each type of route keeps its final destination. Other types have no plain list of addresses. */
const FINAL_SEGMENT: Record<number, 'first' | 'last'> = { 0: 'last', 2: 'last', [SEGMENT_ROUTING]: 'first' };
const segment = ipv6Address(DESTINATION_IPV6);

function segmentCount({ type, headerLength, lastEntry }: Ipv6RoutingFields): number {
  const room = FINAL_SEGMENT[type] ? Math.floor((headerLength - 8) / 16) : 0;
  return type === SEGMENT_ROUTING ? Math.min(room, lastEntry + 1) : room;
}

export const protocol: Protocol<Ipv6RoutingFields> = {
  name: 'ipv6Routing',
  fields: {
    nextHeader: nextHeader(),
    headerLength: scaled(8, 8, { measure: (header) => header }, 8),
    type: uint(8, { initial: SEGMENT_ROUTING }),
    segmentsLeft: uint(8),
    lastEntry: uint(8, {
      infer: ({ given: { type = SEGMENT_ROUTING, segments } }) =>
        type === SEGMENT_ROUTING && segments?.length ? segments.length - 1 : 0,
    }),
    flags: uint(8, { quiet: true, hex: true }),
    tag: uint(16, { quiet: true }),
    segments: {
      initial: [DESTINATION_IPV6],
      size: (fields) => segmentCount(fields) * 16,
      encode: (value, path) => concat(listOfItems(value, path).map((text, i) => segment.encode(text, `${path}[${i}]`))),
      decode: (wire: Uint8Array) =>
        Array.from({ length: wire.length / 16 }, (_, i) => segment.decode(wire.subarray(i * 16, i * 16 + 16))),
    },
    tlvs: opaque((fields) => fields.headerLength - 8 - segmentCount(fields) * 16),
  },
  next: ({ nextHeader }) => IP_PROTOCOLS.get(nextHeader),
  endpoints(wire, outer) {
    if (!outer || wire.segmentsLeft === 0) return outer;
    const segments = wire.segments as Uint8Array;
    const place = FINAL_SEGMENT[wire.type as number];
    if (!place || segments.length === 0) return undefined;
    return { ...outer, dst: place === 'first' ? segments.subarray(0, 16) : segments.subarray(-16) };
  },
};

/** An IPv6 routing header, for SRv6 unless `type` says otherwise. */
export const ipv6Routing = layerFunction<'ipv6Routing', Ipv6RoutingFields>(protocol);
