/** The fields of IPv6's fragment header (RFC 8200). */
import { flag, reserved, scaled, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { IP_PROTOCOLS, nextHeader } from '../numbers.js';

export interface Ipv6FragmentFields {
  /** Follows from the next layer. */
  nextHeader: number;
  reserved: number;
  /** In bytes: a multiple of 8. */
  fragmentOffset: number;
  reserved2: number;
  moreFragments: boolean;
  id: number;
}

export const protocol: Protocol<Ipv6FragmentFields> = {
  name: 'ipv6Fragment',
  fields: {
    nextHeader: nextHeader(),
    reserved: reserved(8),
    fragmentOffset: scaled(13, 8, {}),
    reserved2: reserved(2),
    moreFragments: flag(),
    id: uint(32),
  },
  next: ({ nextHeader, fragmentOffset }) => (fragmentOffset === 0 ? IP_PROTOCOLS.get(nextHeader) : undefined),
  carriesPart: ({ moreFragments, fragmentOffset }) => moreFragments || fragmentOffset > 0,
  endpoints: (_wire, outer) => outer,
};

/** An IPv6 fragment header. `fragment()` splits a whole packet. */
export const ipv6Fragment = layerFunction<'ipv6Fragment', Ipv6FragmentFields>(protocol);
