/** Splits an IPv4 or IPv6 packet into fragments. */
import { packet } from './build.js';
import { concat, shortfall } from './bytes.js';
import { layerOf, survey } from './dissect.js';
import type { DissectOptions, Located } from './dissect.js';
import { PacketError, fromCaller, recordOf } from './errors.js';
import { integer } from './fields.js';
import { IPV4_OPTIONS } from './layers/ipv4.js';
import { homeAddress } from './layers/ipv6-options.js';
import { splitOptions } from './options.js';
import type { Layer, PacketPart } from './protocols.js';

export interface FragmentOptions extends Pick<DissectOptions, 'from'> {
  /** The most bytes in a fragment, from the IP header on. */
  mtu: number;
  /** The fragments' identification. By default IPv4 keeps its own, and IPv6 gets 1. */
  id?: number;
}

/** How one version of IP is split. */
interface Splitting {
  body: Uint8Array;
  /** The headers of the fragment at this offset, from the IP header on. */
  headers(fragmentOffset: number, moreFragments: boolean): PacketPart[];
}

/** The largest IPv6 packet. */
const MAX_MTU = 40 + 0xffff;
const FRAGMENT_HEADER = 44;
const COPIED_OPTION = 0x80;

function splitIpv4(ip: Located, id: number | undefined): Splitting {
  const first = layerOf(ip) as Layer<'ipv4'>;
  if (first.dontFragment) throw new PacketError('Cannot fragment the packet: ipv4.dontFragment is set.');
  const copied = concat(
    splitOptions(ip.wire.options as Uint8Array, IPV4_OPTIONS)
      .filter(({ kind }) => kind & COPIED_OPTION)
      .flatMap(({ kind, data }) => [[kind, data!.length + 2], data!]),
  );
  const later = { ...first, options: concat([copied, new Uint8Array(shortfall(copied.length, 4))]) };
  const afresh = { headerLength: undefined, length: undefined, checksum: undefined, id: id ?? first.id };
  return {
    body: ip.bytes.subarray(ip.size),
    headers: (fragmentOffset, moreFragments) => [
      { ...(fragmentOffset === 0 ? first : later), ...afresh, fragmentOffset, moreFragments },
    ],
  };
}

/**
 * Every fragment repeats the headers that are read before reassembly: up to the home address (RFC 6275), or else the
 * routing header, or else the hop-by-hop options.
 */
function splitIpv6(chain: Located[], id = 1): Splitting {
  const isRead = ({ protocol, wire }: Located): boolean =>
    protocol.name !== 'ipv6DestOptions' || homeAddress(wire.options as Uint8Array) !== undefined;
  const repeated = chain.slice(0, chain.findLastIndex(isRead) + 1);
  const last = repeated.at(-1)!;
  const layers = repeated.map((header, i) => ({
    ...layerOf(header),
    ...(i === 0 && { payloadLength: undefined }),
    ...(header === last && { nextHeader: FRAGMENT_HEADER }),
  }));
  const nextHeader = last.values.nextHeader as number;
  return {
    body: last.bytes.subarray(last.size),
    headers: (fragmentOffset, moreFragments) => [
      ...(layers as PacketPart[]),
      { layer: 'ipv6Fragment', nextHeader, fragmentOffset, moreFragments, id },
    ],
  };
}

function split(bytes: Uint8Array, options: FragmentOptions): Uint8Array[] {
  recordOf(options, ['mtu', 'id', 'from'], 'options');
  const mtu = integer(options.mtu, MAX_MTU, 'options.mtu');
  const { headers, problem } = survey(bytes, { from: options.from });
  const start = headers.findIndex(({ protocol }) => protocol.name === 'ipv4' || protocol.name === 'ipv6');
  const ip = headers[start];
  if (!ip || ip.partial) throw new PacketError(`Cannot fragment the packet: ${problem ?? 'it has no IP header'}.`);
  const end = headers.findIndex(({ protocol }, i) => i > start && !/^ipv6./.test(protocol.name));
  const chain = headers.slice(start, end < 0 ? undefined : end);
  if (ip.protocol.carriesPart?.(ip.values) || chain.some(({ protocol }) => protocol.name === 'ipv6Fragment')) {
    throw new PacketError('Cannot fragment the packet: it is a fragment already.');
  }

  const link = headers.slice(0, start).map(layerOf);
  if (ip.bytes.length <= mtu) return [packet(...link, bytes.subarray(ip.offset))];
  const { body, headers: headersAt } =
    ip.protocol.name === 'ipv4' ? splitIpv4(ip, options.id) : splitIpv6(chain, options.id);
  const fragments = [];
  let offset = 0;
  do {
    const overhead = packet(...headersAt(offset, true)).length;
    const room = integer(mtu, MAX_MTU, 'options.mtu', overhead + 8) - overhead;
    const more = body.length - offset > room;
    const piece = body.subarray(offset, more ? offset + room - (room % 8) : undefined);
    fragments.push(packet(...link, ...headersAt(offset, more), piece));
    offset += piece.length;
  } while (offset < body.length);
  return fragments;
}

/**
 * Splits a packet at its outermost IP header, as a sender would. One that fits is returned alone.
 *
 * @example
 * const [first, second] = fragment(packet(eth(), ipv4(), udp(), new Uint8Array(2000)), { mtu: 1500 });
 */
export function fragment(bytes: Uint8Array, options: FragmentOptions): Uint8Array[] {
  return fromCaller(fragment, () => split(bytes, options));
}
