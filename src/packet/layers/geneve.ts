/** The fields of Geneve (RFC 8926). */
import { copyOf } from '../../support/bytes.js';
import { NO_BYTES, bigEndian, bytesOf, concat, readBits } from '../bytes.js';
import { invalid, recordOf } from '../errors.js';
import { flag, integer, list, reserved, scaled, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { ETHERTYPES, etherType } from '../numbers.js';

export interface GeneveOption {
  class: number;
  type: number;
  /** A multiple of 4 bytes, at most 124. */
  data?: Uint8Array;
}

export interface GeneveFields {
  version: number;
  /** In bytes, not words. Filled in. */
  optionsLength: number;
  control: boolean;
  /** By default, whether an option in the list has the high bit of its type set. */
  critical: boolean;
  reserved: number;
  /** The EtherType. It follows from the next layer. */
  protocol: number;
  vni: number;
  reserved2: number;
  options: readonly GeneveOption[] | Uint8Array;
}

function writeOption(option: unknown, path: string): Uint8Array {
  const given = recordOf(option, ['class', 'type', 'data'], path);
  const data = bytesOf(given.data ?? NO_BYTES, `${path}.data`);
  if (data.length % 4 !== 0 || data.length > 124) {
    throw invalid(`The size of ${path}.data`, 'a multiple of 4, at most 124', data.length);
  }
  const optionClass = bigEndian(integer(given.class, 0xffff, `${path}.class`), 2);
  return concat([optionClass, [integer(given.type, 255, `${path}.type`), data.length / 4], data]);
}

function readOptions(wire: Uint8Array): GeneveOption[] {
  const found = [];
  for (let offset = 0; offset < wire.length;) {
    const end = offset + 4 + (wire[offset + 3]! & 0x1f) * 4;
    const data = copyOf(wire.subarray(offset + 4, end));
    found.push({ class: readBits(wire, offset * 8, 16), type: wire[offset + 2]!, data });
    offset = end;
  }
  return found;
}

export const protocol: Protocol<GeneveFields> = {
  name: 'geneve',
  fields: {
    version: uint(2, { quiet: true }),
    optionsLength: scaled(6, 4, { quiet: true, measure: (header) => header - 8 }),
    control: flag(),
    critical: flag({
      infer: ({ given: { options } }) => Array.isArray(options) && options.some(({ type }) => type > 127),
    }),
    reserved: reserved(6),
    protocol: etherType(0x6558),
    vni: uint(24),
    reserved2: reserved(8),
    options: list(({ optionsLength }) => optionsLength, {
      write: (items, path) => concat(items.map((item, i) => writeOption(item, `${path}[${i}]`))),
      read: readOptions,
    }),
  },
  next: ({ protocol }) => ETHERTYPES.get(protocol),
  problem: ({ version }) => (version === 0 ? undefined : `has version ${version}`),
};

/** A Geneve header. It goes after `udp()`, and carries Ethernet or IP. */
export const geneve = layerFunction<'geneve', GeneveFields>(protocol);
