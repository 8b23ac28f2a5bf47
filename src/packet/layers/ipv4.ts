/** The fields of IPv4 (RFC 791). */
import { checksum, flag, ipv4Address, reserved, scaled, uint } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { EXPERIMENTAL_IP_PROTOCOL, IP_PROTOCOLS, announcing } from '../numbers.js';
import { IPV4_AND_TCP_STYLE, numberOption, options, splitOptions } from '../options.js';
import type { OptionStyle, RawOption } from '../options.js';

export type Ipv4Option = 'nop' | { routerAlert: number } | RawOption;

export interface Ipv4Fields {
  version: number;
  /** In bytes, not words. Filled in. */
  headerLength: number;
  dscp: number;
  ecn: number;
  /** Of header and body. Filled in. */
  length: number;
  id: number;
  reserved: number;
  dontFragment: boolean;
  moreFragments: boolean;
  /** In bytes: a multiple of 8. */
  fragmentOffset: number;
  /** Default 64. */
  ttl: number;
  /** Follows from the next layer. */
  protocol: number;
  /** Filled in. */
  checksum: number;
  /** Default `10.0.0.1`. */
  src: string;
  /** Default `10.0.0.2`. */
  dst: string;
  /** A list is padded; bytes are taken as they are. */
  options: readonly Ipv4Option[] | Uint8Array;
}

export const SOURCE_IPV4 = '10.0.0.1';
export const DESTINATION_IPV4 = '10.0.0.2';
export const IPV4_OPTIONS: OptionStyle = { ...IPV4_AND_TCP_STYLE, named: { routerAlert: numberOption(148, 2) } };
const SOURCE_ROUTES = [131, 137];

/** The last address of a source route that has hops to go. TCP and UDP sum that, not the next hop. */
function endOfRoute(wire: Uint8Array): Uint8Array | undefined {
  const route = splitOptions(wire, IPV4_OPTIONS).find(({ kind }) => SOURCE_ROUTES.includes(kind))?.data;
  return route && route.length >= 5 && route[0]! <= route.length + 2 ? route.subarray(-4) : undefined;
}

export const protocol: Protocol<Ipv4Fields> = {
  name: 'ipv4',
  fields: {
    version: uint(4, { initial: 4, quiet: true }),
    headerLength: scaled(4, 4, { initial: 20, quiet: true, measure: (header) => header }),
    dscp: uint(6, { quiet: true }),
    ecn: uint(2, { quiet: true }),
    length: uint(16, { measure: (header, body) => header + body }),
    id: uint(16, { quiet: true }),
    reserved: reserved(1),
    dontFragment: flag(),
    moreFragments: flag(),
    fragmentOffset: scaled(13, 8, { quiet: true }),
    ttl: uint(8, { initial: 64 }),
    protocol: announcing(8, IP_PROTOCOLS, EXPERIMENTAL_IP_PROTOCOL),
    checksum: checksum(),
    src: ipv4Address(SOURCE_IPV4),
    dst: ipv4Address(DESTINATION_IPV4),
    options: options(IPV4_OPTIONS, ({ headerLength }) => headerLength - 20),
  },
  checksum: { covers: 'header' },
  next: ({ protocol, fragmentOffset }) => (fragmentOffset === 0 ? IP_PROTOCOLS.get(protocol) : undefined),
  extent: ({ length }) => length,
  awaitsSegmentation: ({ length }) => length === 0,
  problem({ version, headerLength }) {
    if (version !== 4) return `has version ${version}`;
    return headerLength < 20 ? `has a headerLength of ${headerLength}, and the least is 20` : undefined;
  },
  carriesPart: ({ moreFragments, fragmentOffset }) => moreFragments || fragmentOffset > 0,
  endpoints: ({ src, dst, options }) => ({
    src: src as Uint8Array,
    dst: endOfRoute(options as Uint8Array) ?? (dst as Uint8Array),
  }),
};

/** An IPv4 header. */
export const ipv4 = layerFunction<'ipv4', Ipv4Fields>(protocol);
