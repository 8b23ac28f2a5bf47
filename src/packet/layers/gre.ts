/** The fields of GRE (RFC 2784 and 2890). */
import { checksum, flag, reserved, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { FieldTraits, Protocol } from '../layer.js';
import { ETHERTYPES, etherType } from '../numbers.js';

export interface GreFields {
  /** Set this to have the checksum filled in. */
  checksumPresent: boolean;
  routingPresent: boolean;
  /** Follows from `key`. */
  keyPresent: boolean;
  /** Follows from `seq`. */
  seqPresent: boolean;
  reserved: number;
  version: number;
  /** The EtherType. It follows from the next layer. */
  protocol: number;
  checksum?: number;
  /** With `routingPresent`, the offset of the active routing entry. */
  reserved2?: number;
  key?: number;
  seq?: number;
}

const announcedBy = (name: 'keyPresent' | 'seqPresent'): FieldTraits<GreFields> => ({
  only: { if: `${name} is true`, holds: (fields) => fields[name] },
});

/** The checksum shares a word with the routing offset, and either flag brings both (RFC 1701). */
const checksumWord: FieldTraits<GreFields> = {
  only: {
    if: 'checksumPresent or routingPresent is true',
    holds: ({ checksumPresent, routingPresent }) => checksumPresent || routingPresent,
  },
};

export const protocol: Protocol<GreFields> = {
  name: 'gre',
  fields: {
    checksumPresent: flag({ infer: ({ given }) => 'checksum' in given }),
    routingPresent: flag(),
    keyPresent: flag({ infer: ({ given }) => 'key' in given }),
    seqPresent: flag({ infer: ({ given }) => 'seq' in given }),
    reserved: reserved(9),
    version: uint(3, { quiet: true }),
    protocol: etherType(),
    checksum: checksum(checksumWord),
    reserved2: reserved(16, checksumWord),
    key: uint(32, announcedBy('keyPresent')),
    seq: uint(32, announcedBy('seqPresent')),
  },
  checksum: { covers: 'all', flag: 'checksumPresent' },
  // Routing entries (RFC 1701) and PPTP's version 1 add fields, so there the body does not start here.
  next: ({ protocol, routingPresent, version }) => (routingPresent || version ? undefined : ETHERTYPES.get(protocol)),
};

/** A GRE header. It carries IP or Ethernet. */
export const gre = layerFunction<'gre', GreFields>(protocol);
