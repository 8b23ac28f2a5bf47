/** The table of all protocols, and the types of their layers. */
import type { HeaderName, Protocol } from './layer.js';
import { protocol as arp } from './layers/arp.js';
import { protocol as eth } from './layers/eth.js';
import { protocol as geneve } from './layers/geneve.js';
import { protocol as gre } from './layers/gre.js';
import { protocol as gtpu } from './layers/gtpu.js';
import { protocol as icmp } from './layers/icmp.js';
import { protocol as icmpv6 } from './layers/icmpv6.js';
import { protocol as ipv4 } from './layers/ipv4.js';
import { protocol as ipv6Fragment } from './layers/ipv6-fragment.js';
import { destOptions as ipv6DestOptions, hopByHop as ipv6HopByHop } from './layers/ipv6-options.js';
import { protocol as ipv6Routing } from './layers/ipv6-routing.js';
import { protocol as ipv6 } from './layers/ipv6.js';
import { protocol as tcp } from './layers/tcp.js';
import { protocol as udp } from './layers/udp.js';
import { protocol as vlan } from './layers/vlan.js';
import { protocol as vxlan } from './layers/vxlan.js';

const table = {
  eth,
  vlan,
  arp,
  ipv4,
  ipv6,
  ipv6HopByHop,
  ipv6Routing,
  ipv6Fragment,
  ipv6DestOptions,
  tcp,
  udp,
  icmp,
  icmpv6,
  gre,
  vxlan,
  geneve,
  gtpu,
} satisfies Record<HeaderName, unknown>;

export const PROTOCOLS = table as unknown as Record<HeaderName, Protocol>;

export const isHeaderName = (name: unknown): name is HeaderName =>
  typeof name === 'string' && Object.hasOwn(table, name);

type FieldsOf<Name extends HeaderName> = (typeof table)[Name] extends Protocol<infer F> ? F : never;

/** Bytes that are not a header: the payload, or padding that lies beyond the length that a header gives. */
export type Data = { layer: 'payload'; data: Uint8Array } | { layer: 'padding'; data: Uint8Array };

/** Where and why dissection stopped, with the bytes that it could not read. */
export interface Malformed {
  layer: 'malformed';
  reason: string;
  data: Uint8Array;
}

/** An item of what `dissect()` returns. `Layer<'ipv4'>` is one kind of them. */
export type Layer<Name extends HeaderName | Data['layer'] | 'malformed' = HeaderName | Data['layer'] | 'malformed'> =
  Name extends HeaderName ? { layer: Name } & FieldsOf<Name> : Extract<Data | Malformed, { layer: Name }>;

/** An argument of `packet()`: a layer with any of its fields, bytes, or text in UTF-8. */
export type PacketPart =
  | { [Name in HeaderName]: { layer: Name } & Partial<FieldsOf<Name>> }[HeaderName]
  | Data
  | Malformed
  | Uint8Array
  | string;

/** A name for each layer in messages. Where a kind occurs more than once, they count from the outside: `ipv4#2`. */
export function labelsOf(names: readonly string[]): string[] {
  const seen = new Map<string, number>();
  return names.map((name) => {
    seen.set(name, (seen.get(name) ?? 0) + 1);
    return names.indexOf(name) === names.lastIndexOf(name) ? name : `${name}#${seen.get(name)}`;
  });
}
