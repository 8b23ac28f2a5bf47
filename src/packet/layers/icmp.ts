/** The fields of ICMP (RFC 792). */
import { checksum, reserved, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';

export interface IcmpFields {
  /** By default 8 (echo request), or 3 (unreachable) if another layer follows. */
  type: number;
  code: number;
  /** Filled in. */
  checksum: number;
  /** In echo messages and other queries. */
  id?: number;
  seq?: number;
  /** In "fragmentation needed": type 3, code 4. */
  reserved?: number;
  mtu?: number;
  /** The header's last four bytes, in all other messages. */
  rest?: number;
}

const QUERIES = [0, 8, 13, 14, 15, 16, 17, 18];
const ERRORS = [3, 4, 5, 11, 12];
/** In these, the header's sixth byte counts the quote's 32-bit words. */
const EXTENSIBLE = [3, 11, 12];

const query = { if: 'type is 0, 8, or 13 to 18', holds: ({ type }: IcmpFields): boolean => QUERIES.includes(type) };
const tooBig = {
  if: 'type is 3 and code is 4',
  holds: ({ type, code }: IcmpFields): boolean => type === 3 && code === 4,
};
const other = { if: 'it has no id or mtu', holds: (f: IcmpFields): boolean => !query.holds(f) && !tooBig.holds(f) };

export const protocol: Protocol<IcmpFields> = {
  name: 'icmp',
  fields: {
    type: uint(8, { infer: ({ inner }) => (inner ? 3 : 8) }),
    code: uint(8),
    checksum: checksum(),
    id: uint(16, { only: query }),
    seq: uint(16, { only: query }),
    reserved: reserved(16, { only: tooBig }),
    mtu: uint(16, { only: tooBig }),
    rest: reserved(32, { only: other, hex: true }),
  },
  checksum: { covers: 'all' },
  next: ({ type }) => (ERRORS.includes(type) ? 'ipv4' : undefined),
  carriesPart: ({ type }) => ERRORS.includes(type),
  quoteSize: ({ type, rest = 0, reserved = rest >>> 16 }) => (EXTENSIBLE.includes(type) ? (reserved & 0xff) * 4 : 0),
};

/** An ICMP header. In an error message, the layers after it are the packet that it quotes. */
export const icmp = layerFunction<'icmp', IcmpFields>(protocol);
