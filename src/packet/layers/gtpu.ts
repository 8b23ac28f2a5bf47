/** The fields of GTP-U, the tunnel of mobile networks. */
import { copyOf } from '../../support/bytes.js';
import { bytesOf, concat } from '../bytes.js';
import { invalid, recordOf } from '../errors.js';
import { flag, integer, list, reserved, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { ipVersionOf } from '../numbers.js';

export interface GtpuExtension {
  /** 0x85 is the PDU session container of 5G. */
  type: number;
  /** Without the length and next-type bytes, so 2, 6, 10, ... bytes. */
  data: Uint8Array;
}

export interface GtpuFields {
  version: number;
  protocolType: number;
  reserved: number;
  /** Follows from `extensions`. */
  extensionsPresent: boolean;
  /** Follows from `seq`. */
  seqPresent: boolean;
  /** Follows from `npdu`. */
  npduPresent: boolean;
  /** The message type. Default 255: a user's packet. */
  type: number;
  /** Of all that follows the first 8 bytes. Filled in. */
  length: number;
  teid: number;
  seq?: number;
  npdu?: number;
  extensions?: readonly GtpuExtension[] | Uint8Array;
}

const USER_PACKET = 255;

const only = {
  if: 'extensionsPresent, seqPresent or npduPresent is true',
  holds: (fields: GtpuFields): boolean => fields.extensionsPresent || fields.seqPresent || fields.npduPresent,
};

// The chain is type, length, data, type, length, data and so on, up to a type of zero.
function writeExtension(extension: unknown, path: string): Uint8Array {
  const given = recordOf(extension, ['type', 'data'], path);
  const data = bytesOf(given.data, `${path}.data`);
  if (data.length % 4 !== 2 || data.length > 1018) {
    throw invalid(`The size of ${path}.data`, 'one of 2, 6, 10 and so on up to 1018', data.length);
  }
  return concat([[integer(given.type, 255, `${path}.type`, 1), (data.length + 2) / 4], data]);
}

/** Infinite if the chain never ends. */
function chainSize(wire: Uint8Array): number {
  let offset = 0;
  while (wire[offset] !== 0) {
    if (!wire[offset + 1]) return Infinity;
    offset += wire[offset + 1]! * 4;
  }
  return offset + 1;
}

function readExtensions(wire: Uint8Array): GtpuExtension[] {
  const found = [];
  for (let offset = 0; offset < wire.length - 1; offset += wire[offset + 1]! * 4) {
    found.push({ type: wire[offset]!, data: copyOf(wire.subarray(offset + 2, offset + wire[offset + 1]! * 4)) });
  }
  return found;
}

export const protocol: Protocol<GtpuFields> = {
  name: 'gtpu',
  fields: {
    version: uint(3, { initial: 1, quiet: true }),
    protocolType: uint(1, { initial: 1, quiet: true }),
    reserved: reserved(1),
    extensionsPresent: flag({ infer: ({ given }) => 'extensions' in given }),
    seqPresent: flag({ infer: ({ given }) => 'seq' in given }),
    npduPresent: flag({ infer: ({ given }) => 'npdu' in given }),
    type: uint(8, { initial: USER_PACKET }),
    length: uint(16, { measure: (header, body) => header + body - 8 }),
    teid: uint(32),
    seq: uint(16, { only }),
    npdu: uint(8, { only, quiet: true }),
    extensions: list(
      ({ extensionsPresent }, rest) => (extensionsPresent ? chainSize(rest) : 1),
      {
        write: (items, path) => concat([...items.map((item, i) => writeExtension(item, `${path}[${i}]`)), [0]]),
        read: readExtensions,
      },
      { only },
    ),
  },
  next: ({ type }, body) => (type === USER_PACKET ? ipVersionOf(body) : undefined),
  extent: ({ length }) => 8 + length,
  problem: ({ version }) => (version === 1 ? undefined : `has version ${version}`),
};

/** A GTP-U header. It goes between `udp()` and `ipv4()` or `ipv6()`. */
export const gtpu = layerFunction<'gtpu', GtpuFields>(protocol);
