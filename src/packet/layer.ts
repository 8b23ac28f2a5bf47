/** The shape that every module in layers/ has. Building, dissecting and printing know nothing else about a protocol. */

export type HeaderName =
  | 'eth'
  | 'vlan'
  | 'arp'
  | 'ipv4'
  | 'ipv6'
  | 'ipv6HopByHop'
  | 'ipv6Routing'
  | 'ipv6Fragment'
  | 'ipv6DestOptions'
  | 'tcp'
  | 'udp'
  | 'icmp'
  | 'icmpv6'
  | 'gre'
  | 'vxlan'
  | 'geneve'
  | 'gtpu';

export type Values = Record<string, unknown>;

/** A header's fields as they are on the wire. */
export type Wire<F = Values> = Partial<Record<keyof F, number | Uint8Array>>;

/** What an omitted field's value may depend on. */
export interface LayerContext<F> {
  given: Partial<F>;
  /** The header that comes next, if any does. */
  inner: HeaderName | undefined;
  path: string;
}

export interface FieldTraits<F> {
  /** The value when none is given. */
  initial?: number | string | boolean | readonly unknown[] | Uint8Array;
  /** Works out the value when none is given. */
  infer?(context: LayerContext<F>): unknown;
  /** Works out a length when none is given. */
  measure?(headerSize: number, bodySize: number): number;
  /** For a field that only some headers have. `holds` sees the fields before this one. */
  only?: { if: string; holds(fields: F): boolean };
  /** It says which header comes next. */
  announces?: boolean;
  hex?: boolean;
  /** Not printed while it has its initial value. */
  quiet?: boolean;
}

export interface BitsField<F> extends FieldTraits<F> {
  bits: number;
  encode(value: unknown, path: string): number;
  decode(wire: number): unknown;
}

export interface BytesField<F> extends FieldTraits<F> {
  /** Sees the fields before this one, and the packet from this field on. */
  size(fields: F, rest: Uint8Array): number;
  encode(value: unknown, path: string): Uint8Array;
  decode(wire: Uint8Array): unknown;
}

export type Field<F = Values> = BitsField<F> | BytesField<F>;

/** The addresses of a pseudo-header. */
export interface Endpoints {
  src: Uint8Array;
  dst: Uint8Array;
}

export interface ChecksumRule {
  covers: 'header' | 'all';
  /** The protocol number in the pseudo-header, if the sum has one. */
  pseudoHeader?: number;
  /** Zero means "no checksum", so a sum of zero is sent as 0xffff. */
  optional?: boolean;
  /** The field that says whether the checksum means anything. */
  flag?: string;
}

export type UdpPorts = Readonly<Record<number, HeaderName | undefined>>;

export interface Protocol<F = Values> {
  name: HeaderName;
  /** In the order of the wire. */
  fields: { [K in keyof F]-?: Field<F> };
  /** How the field named `checksum` is computed. */
  checksum?: ChecksumRule;
  /** The header that `body` starts with. */
  next?(fields: F, body: Uint8Array, udpPorts: UdpPorts): HeaderName | undefined;
  /** The size that the header claims for itself and its body. */
  extent?(fields: F): number;
  /** Whether its length is left at zero for segmentation offload to fill in. It then extends to the packet's end. */
  awaitsSegmentation?(fields: F): boolean;
  /** Why nothing after this header can be read. */
  problem?(fields: F): string | undefined;
  /** Whether the body is rightly incomplete: a fragment, or the packet that an error quotes. */
  carriesPart?(fields: F): boolean;
  /** The size of an error's quote if extensions follow it (RFC 4884), and otherwise zero. */
  quoteSize?(fields: F): number;
  /** The addresses that the next layer's checksum covers. */
  endpoints?(wire: Wire<F>, outer: Endpoints | undefined): Endpoints | undefined;
}
