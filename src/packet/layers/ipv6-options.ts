/** The hop-by-hop and destination options headers, which differ only in their number. */
import { shortfall } from '../bytes.js';
import { scaled } from '../fields.js';
import { layerFunction } from '../header.js';
import type { Protocol } from '../layer.js';
import { IP_PROTOCOLS, nextHeader } from '../numbers.js';
import { numberOption, options, splitOptions } from '../options.js';
import type { OptionStyle, RawOption } from '../options.js';

/** `'nop'` is Pad1. */
export type Ipv6Option = 'nop' | { routerAlert: number } | RawOption;

export interface Ipv6OptionsFields {
  /** Follows from the next layer. */
  nextHeader: number;
  /** In bytes, of the whole extension header. Filled in. */
  headerLength: number;
  /** A list is padded; bytes are taken as they are. */
  options: readonly Ipv6Option[] | Uint8Array;
}

const PAD_N = 1;
const HOME_ADDRESS = 201;

const style: OptionStyle = {
  nop: 0,
  counted: 0,
  room: 2046,
  padding(size) {
    const padding = new Uint8Array(shortfall(2 + size, 8));
    if (padding.length > 1) padding.set([PAD_N, padding.length - 2]);
    return padding;
  },
  named: { routerAlert: numberOption(5, 2) },
};

export const hopByHop: Protocol<Ipv6OptionsFields> = {
  name: 'ipv6HopByHop',
  fields: {
    nextHeader: nextHeader(),
    headerLength: scaled(8, 8, { measure: (header) => header }, 8),
    options: options(style, ({ headerLength }) => headerLength - 2),
  },
  next: ({ nextHeader }) => IP_PROTOCOLS.get(nextHeader),
  endpoints: (_wire, outer) => outer,
};

/** A mobile node's own address, if destination options hold one (RFC 6275). */
export function homeAddress(options: Uint8Array): Uint8Array | undefined {
  const home = splitOptions(options, style).find(({ kind }) => kind === HOME_ADDRESS)?.data;
  return home?.length === 16 ? home : undefined;
}

export const destOptions: Protocol<Ipv6OptionsFields> = {
  ...hopByHop,
  name: 'ipv6DestOptions',
  // A mobile node's checksums cover its home address.
  endpoints({ options }, outer) {
    const home = homeAddress(options as Uint8Array);
    return outer && home ? { ...outer, src: home } : outer;
  },
};

/** An IPv6 hop-by-hop options header. */
export const ipv6HopByHop = layerFunction<'ipv6HopByHop', Ipv6OptionsFields>(hopByHop);

/** An IPv6 destination options header. */
export const ipv6DestOptions = layerFunction<'ipv6DestOptions', Ipv6OptionsFields>(destOptions);
