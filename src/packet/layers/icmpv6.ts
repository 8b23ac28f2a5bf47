/** The fields of ICMPv6 (RFC 4443). */
import { checksum, reserved, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';

export interface Icmpv6Fields {
  /** By default 128 (echo request), or 1 (unreachable) if another layer follows. */
  type: number;
  code: number;
  /** Filled in. */
  checksum: number;
  /** In echo messages. */
  id?: number;
  seq?: number;
  /** In "packet too big": type 2. */
  mtu?: number;
  /** The header's last four bytes, in all other messages. */
  rest?: number;
}

/** Every type under 128 quotes a packet, also one that has no name yet (RFC 4443). */
const isError = ({ type }: Icmpv6Fields): boolean => type < 128;
/** In these, the header's fifth byte counts the quote's 64-bit words. */
const EXTENSIBLE = [1, 3];

const echo = { if: 'type is 128 or 129', holds: ({ type }: Icmpv6Fields): boolean => type === 128 || type === 129 };
const tooBig = { if: 'type is 2', holds: ({ type }: Icmpv6Fields): boolean => type === 2 };
const other = { if: 'it has no id or mtu', holds: (f: Icmpv6Fields): boolean => !echo.holds(f) && !tooBig.holds(f) };

export const protocol: Protocol<Icmpv6Fields> = {
  name: 'icmpv6',
  fields: {
    type: uint(8, { infer: ({ inner }) => (inner ? 1 : 128) }),
    code: uint(8),
    checksum: checksum(),
    id: uint(16, { only: echo }),
    seq: uint(16, { only: echo }),
    mtu: uint(32, { only: tooBig }),
    rest: reserved(32, { only: other, hex: true }),
  },
  checksum: { covers: 'all', pseudoHeader: 58 },
  next: (fields) => (isError(fields) ? 'ipv6' : undefined),
  carriesPart: isError,
  quoteSize: ({ type, rest = 0 }) => (EXTENSIBLE.includes(type) ? (rest >>> 24) * 8 : 0),
};

/** An ICMPv6 header. In an error message, the layers after it are the packet that it quotes. */
export const icmpv6 = layerFunction<'icmpv6', Icmpv6Fields>(protocol);
