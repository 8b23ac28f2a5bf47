/** EtherTypes, IP protocols and UDP ports: the numbers by which a header names the next. */
import { listOf } from '../support/names.js';
import { PacketError } from './errors.js';
import { uint } from './fields.js';
import type { BitsField, HeaderName, LayerContext } from './layer.js';

/** How one header says which comes next. Where a header has several numbers, the first is the one written. */
type Numbering = ReadonlyMap<number, HeaderName>;

export const ETHERTYPES: Numbering = new Map([
  [0x0800, 'ipv4'],
  [0x86dd, 'ipv6'],
  [0x0806, 'arp'],
  [0x8100, 'vlan'],
  [0x88a8, 'vlan'],
  [0x9100, 'vlan'],
  [0x6558, 'eth'],
]);

export const IP_PROTOCOLS: Numbering = new Map([
  [6, 'tcp'],
  [17, 'udp'],
  [1, 'icmp'],
  [58, 'icmpv6'],
  [4, 'ipv4'],
  [41, 'ipv6'],
  [47, 'gre'],
  [143, 'eth'],
  [0, 'ipv6HopByHop'],
  [43, 'ipv6Routing'],
  [44, 'ipv6Fragment'],
  [60, 'ipv6DestOptions'],
]);

export const UDP_PORTS: Numbering = new Map([
  [4789, 'vxlan'],
  [6081, 'geneve'],
  [2152, 'gtpu'],
]);

/** Reserved for experiments, so that no reader takes a made-up payload for a protocol. */
const EXPERIMENTAL_ETHERTYPE = 0x88b5;
export const EXPERIMENTAL_IP_PROTOCOL = 253;
const NO_NEXT_HEADER = 59;

/** The field that announces the next header. It is `otherwise` when only a payload follows, or nothing. */
export function announcing<F>(bits: number, numbering: Numbering, otherwise: number): BitsField<F> {
  const infer = ({ inner, path }: LayerContext<F>): number => {
    if (!inner) return otherwise;
    for (const [number, name] of numbering) if (name === inner) return number;
    const known = listOf([...new Set(numbering.values())], 'or');
    throw new PacketError(`${path} has no usual value for ${inner}. Give it one, or put ${known} before ${inner}.`);
  };
  return uint(bits, { infer, announces: true, hex: numbering === ETHERTYPES });
}

export const etherType = <F>(otherwise = EXPERIMENTAL_ETHERTYPE): BitsField<F> => announcing(16, ETHERTYPES, otherwise);

export const nextHeader = <F>(): BitsField<F> => announcing(8, IP_PROTOCOLS, NO_NEXT_HEADER);

/** For carriers that do not say which version of IP they hold. */
export function ipVersionOf(body: Uint8Array): 'ipv4' | 'ipv6' | undefined {
  const version = (body[0] ?? 0) >> 4;
  return version === 4 ? 'ipv4' : version === 6 ? 'ipv6' : undefined;
}
