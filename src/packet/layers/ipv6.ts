/** The fields of IPv6 (RFC 8200). */
import { ipv6Address, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { IP_PROTOCOLS, nextHeader } from '../numbers.js';

export interface Ipv6Fields {
  version: number;
  dscp: number;
  ecn: number;
  flowLabel: number;
  /** Filled in. */
  payloadLength: number;
  /** Follows from the next layer. */
  nextHeader: number;
  /** Default 64. */
  hopLimit: number;
  /** Default `2001:db8::1`. */
  src: string;
  /** Default `2001:db8::2`. */
  dst: string;
}

export const DESTINATION_IPV6 = '2001:db8::2';

export const protocol: Protocol<Ipv6Fields> = {
  name: 'ipv6',
  fields: {
    version: uint(4, { initial: 6, quiet: true }),
    dscp: uint(6, { quiet: true }),
    ecn: uint(2, { quiet: true }),
    flowLabel: uint(20, { quiet: true, hex: true }),
    payloadLength: uint(16, { measure: (_header, body) => body }),
    nextHeader: nextHeader(),
    hopLimit: uint(8, { initial: 64 }),
    src: ipv6Address('2001:db8::1'),
    dst: ipv6Address(DESTINATION_IPV6),
  },
  next: ({ nextHeader }) => IP_PROTOCOLS.get(nextHeader),
  extent: ({ payloadLength }) => 40 + payloadLength,
  // Zero is also the right length for an empty payload, but these headers are never empty.
  awaitsSegmentation: ({ payloadLength, nextHeader }) =>
    payloadLength === 0 && ['tcp', 'udp', 'ipv6HopByHop'].includes(IP_PROTOCOLS.get(nextHeader) ?? ''),
  problem: ({ version }) => (version === 6 ? undefined : `has version ${version}`),
  endpoints: ({ src, dst }) => ({ src: src as Uint8Array, dst: dst as Uint8Array }),
};

/** An IPv6 header. Each extension header is a layer of its own, such as `ipv6Fragment()`. */
export const ipv6 = layerFunction<'ipv6', Ipv6Fields>(protocol);
