/** The fields of TCP (RFC 9293). */
import { NO_BYTES, bigEndian, concat, readBits } from '../bytes.js';
import { invalid } from '../errors.js';
import { checksum, integer, listOfItems, reserved, scaled, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { BitsField, Protocol } from '../layer.js';
import { IPV4_AND_TCP_STYLE, numberOption, options } from '../options.js';
import type { OptionStyle, RawOption } from '../options.js';

export type TcpOption =
  | 'nop'
  | { mss: number }
  | { windowScale: number }
  | { sackPermitted: true }
  | { sack: readonly (readonly [left: number, right: number])[] }
  | { timestamps: readonly [value: number, echo: number] }
  | RawOption;

export interface TcpFields {
  /** Default 49152. */
  sport: number;
  /** Default 80. */
  dport: number;
  seq: number;
  ack: number;
  /** In bytes, not words. Filled in. */
  headerLength: number;
  reserved: number;
  /** Letters of `FSRPAUECN`, which is also the order that they are read in. Default `'S'`. */
  flags: string;
  /** Default 65535. */
  window: number;
  /** Filled in. */
  checksum: number;
  urgentPointer: number;
  /** A list is padded; bytes are taken as they are. */
  options: readonly TcpOption[] | Uint8Array;
}

/** From the lowest bit up. */
const LETTERS = [...'FSRPAUECN'];

const flags: BitsField<TcpFields> = {
  bits: LETTERS.length,
  initial: 'S',
  encode(value, path) {
    if (typeof value !== 'string' || [...value].some((letter) => !LETTERS.includes(letter))) {
      throw invalid(path, `letters of ${LETTERS.join('')}, such as 'SA' for SYN and ACK`, value);
    }
    return LETTERS.reduce((wire, letter, bit) => (value.includes(letter) ? wire | (1 << bit) : wire), 0);
  },
  decode: (wire) => LETTERS.filter((_, bit) => wire & (1 << bit)).join(''),
};

function writePair(value: unknown, path: string): Uint8Array {
  if (!Array.isArray(value) || value.length !== 2) throw invalid(path, 'a pair of numbers', value);
  return concat([0, 1].map((i) => bigEndian(integer(value[i], 0xffff_ffff, `${path}[${i}]`), 4)));
}

const readPair = (data: Uint8Array, index: number): number[] => [
  readBits(data, index * 64, 32),
  readBits(data, index * 64 + 32, 32),
];

const style: OptionStyle = {
  ...IPV4_AND_TCP_STYLE,
  named: {
    mss: numberOption(2, 2),
    windowScale: numberOption(3, 1),
    sackPermitted: {
      kind: 4,
      write(value, path) {
        if (value !== true) throw invalid(path, 'true', value);
        return NO_BYTES;
      },
      read: (data) => (data.length === 0 ? true : undefined),
    },
    sack: {
      kind: 5,
      write: (value, path) => concat(listOfItems(value, path).map((block, i) => writePair(block, `${path}[${i}]`))),
      read: (data) =>
        data.length % 8 === 0 ? Array.from({ length: data.length / 8 }, (_, i) => readPair(data, i)) : undefined,
    },
    timestamps: { kind: 8, write: writePair, read: (data) => (data.length === 8 ? readPair(data, 0) : undefined) },
  },
};

export const protocol: Protocol<TcpFields> = {
  name: 'tcp',
  fields: {
    sport: uint(16, { initial: 49152 }),
    dport: uint(16, { initial: 80 }),
    seq: uint(32),
    ack: uint(32),
    headerLength: scaled(4, 4, { initial: 20, quiet: true, measure: (header) => header }),
    reserved: reserved(3),
    flags,
    window: uint(16, { initial: 65535 }),
    checksum: checksum(),
    urgentPointer: uint(16, { quiet: true }),
    options: options(style, ({ headerLength }) => headerLength - 20),
  },
  checksum: { covers: 'all', pseudoHeader: 6 },
  problem: ({ headerLength }) =>
    headerLength < 20 ? `has a headerLength of ${headerLength}, and the least is 20` : undefined,
};

/** A TCP header. */
export const tcp = layerFunction<'tcp', TcpFields>(protocol);
