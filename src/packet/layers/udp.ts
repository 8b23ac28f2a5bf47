/** The fields of UDP (RFC 768). */
import { checksum, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { UDP_PORTS, announcing } from '../numbers.js';

export interface UdpFields {
  /** Default 49152. */
  sport: number;
  /** By default the port of the tunnel that follows, or else 9 (discard). */
  dport: number;
  /** Of header and body. Filled in. */
  length: number;
  /** Filled in. 0 means that there is none. */
  checksum: number;
}

export const protocol: Protocol<UdpFields> = {
  name: 'udp',
  fields: {
    sport: uint(16, { initial: 49152 }),
    dport: announcing(16, UDP_PORTS, 9),
    length: uint(16, { measure: (header, body) => header + body }),
    checksum: checksum(),
  },
  checksum: { covers: 'all', pseudoHeader: 17, optional: true },
  next: ({ dport }, _body, udpPorts) => (dport in udpPorts ? udpPorts[dport] : UDP_PORTS.get(dport)),
  extent: ({ length }) => length,
};

/** A UDP header. */
export const udp = layerFunction<'udp', UdpFields>(protocol);
