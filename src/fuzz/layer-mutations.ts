/** Changes to a packet's structure: tags, tunnels, options, extension headers, fragments and other protocols. */
import { withHeaders } from './layers.js';
import type { Header } from './layers.js';
import type { Random } from './random.js';

/** `numbers` are values that the program compares with, which may be the kinds of options that it knows. */
type Mutation = (headers: Header[], random: Random, numbers: readonly number[]) => void;

const isIp = ({ layer }: Header): boolean => layer === 'ipv4' || layer === 'ipv6';
const isTransport = ({ layer }: Header): boolean => ['tcp', 'udp', 'icmp', 'icmpv6'].includes(layer);

/** The index of one of the headers that fit, or -1. */
function anyOf(headers: Header[], random: Random, fits: (header: Header) => boolean): number {
  const indices = headers.flatMap((header, index) => (fits(header) ? [index] : []));
  return indices.length > 0 ? random.pick(indices) : -1;
}

const anyIp = (random: Random): Header => ({ layer: random.pick(['ipv4', 'ipv6'] as const) });

function anyTransport(random: Random, ip: Header | undefined): Header {
  const layer = random.pick(['tcp', 'udp', ip?.layer === 'ipv6' ? 'icmpv6' : 'icmp'] as const);
  return layer === 'tcp' ? { layer, flags: random.pick(['S', 'SA', 'A', 'PA', 'FA', 'R']) } : { layer };
}

const addTag: Mutation = (headers, random) => {
  const at = anyOf(headers, random, ({ layer }) => layer === 'eth' || layer === 'vlan');
  if (at < 0) return;
  headers[at] = { ...headers[at]!, type: random.oneIn(3) ? 0x88a8 : 0x8100 };
  headers.splice(at + 1, 0, { layer: 'vlan', id: random.below(4096) });
};

/** What may stand between an outer IP header and an inner one. The last two make an error that quotes the packet. */
const TUNNELS: readonly (readonly Header[])[] = [
  [],
  [],
  [{ layer: 'gre' }],
  [{ layer: 'gre', key: 1 }, { layer: 'eth' }],
  [{ layer: 'udp' }, { layer: 'vxlan', vni: 1 }, { layer: 'eth' }],
  [{ layer: 'udp' }, { layer: 'geneve', vni: 1 }, { layer: 'eth' }],
  [{ layer: 'udp' }, { layer: 'gtpu', teid: 1 }],
  [{ layer: 'icmp', type: 3, code: 4, mtu: 1280 }],
  [{ layer: 'icmpv6', type: 2, mtu: 1280 }],
];

const addingTunnel =
  (between: readonly Header[]): Mutation =>
  (headers, random) => {
    const at = headers.findIndex(isIp);
    if (at < 0) return;
    const version = ({ icmp: 'ipv4', icmpv6: 'ipv6' } as const)[between[0]?.layer as string];
    // The same addresses outside keep a packet on its way to a service that it had found.
    const { layer, src, dst } = headers[at]!;
    const outer = version ? { layer: version } : anyIp(random);
    headers.splice(at, 0, outer.layer === layer ? { layer, src, dst } : outer, ...between);
  };

const removeHeaders: Mutation = (headers, random) => {
  const at = 1 + random.below(headers.length - 1);
  headers.splice(at, 1 + random.below(headers.length - at));
};

const changeNetwork: Mutation = (headers, random) => {
  const at = anyOf(headers, random, isIp);
  if (at >= 0 && !random.oneIn(4)) {
    headers[at] = { layer: headers[at]!.layer === 'ipv4' ? 'ipv6' : 'ipv4' };
    return;
  }
  const ip = anyIp(random);
  const start = headers.findIndex(({ layer }) => layer !== 'eth' && layer !== 'vlan');
  headers.splice(
    start < 0 ? headers.length : start,
    Infinity,
    ...(random.oneIn(4) ? [{ layer: 'arp' } as const] : [ip, anyTransport(random, ip)]),
  );
};

const changeTransport: Mutation = (headers, random) => {
  const at = headers.findLastIndex(isTransport);
  const { sport, dport } = headers[at] ?? ({} as Header);
  const other = anyTransport(random, headers.findLast(isIp));
  headers.splice(
    at < 0 ? headers.length : at,
    Infinity,
    /^(tcp|udp)$/.test(other.layer) ? { ...other, sport, dport } : other,
  );
};

/** The kinds of TCP, IPv4 and IPv6 options that are in use, each with a usual size of its data. */
const OPTIONS: readonly (readonly [kind: number, size: number])[] = [
  [2, 2],
  [3, 1],
  [4, 0],
  [5, 8],
  [8, 8],
  [7, 5],
  [68, 6],
  [131, 5],
  [137, 5],
  [148, 2],
  [5, 2],
  [194, 4],
];

const addOption: Mutation = (headers, random, numbers) => {
  const header =
    headers[
      anyOf(
        headers,
        random,
        ({ layer, options }) => layer !== 'geneve' && (options !== undefined || layer === 'tcp' || layer === 'ipv4'),
      )
    ];
  if (!header) return;
  const [usualKind, usualSize] = random.pick(OPTIONS);
  const kind = numbers.length > 0 && random.oneIn(2) ? random.pick(numbers) & 255 : usualKind;
  const size = random.oneIn(2) ? (OPTIONS.find(([known]) => known === kind)?.[1] ?? usualSize) : random.below(11);
  const options: unknown[] = Array.isArray(header.options) ? [...header.options] : [];
  options.splice(random.below(options.length + 1), 0, kind <= 1 ? 'nop' : { kind, data: random.bytes(size) });
  header.options = options;
};

const EXTENSIONS = ['ipv6HopByHop', 'ipv6DestOptions', 'ipv6Routing', 'ipv6Fragment'] as const;

const addingExtension =
  (extension: Header['layer']): Mutation =>
  (headers, random) => {
    const last = headers.findLastIndex(isIp);
    if (last >= 0 && !headers.some(({ layer }) => layer === 'ipv6')) headers[last] = { layer: 'ipv6' };
    const at = anyOf(headers, random, ({ layer }) => layer.startsWith('ipv6'));
    if (at >= 0) headers.splice(at + 1, 0, { layer: extension });
  };

/** The transport header stays, so a later fragment's data looks like one. */
const makeFragment: Mutation = (headers, random) => {
  const at = anyOf(headers, random, isIp);
  const first = random.oneIn(3);
  const fields = { fragmentOffset: first ? 0 : 8 << random.below(13), moreFragments: first || random.oneIn(2) };
  if (headers[at]?.layer === 'ipv4') Object.assign(headers[at], fields);
  else if (at >= 0) headers.splice(at + 1, 0, { layer: 'ipv6Fragment', ...fields });
};

/** The answer to the packet, for programs that track connections. */
const reverse: Mutation = (headers) => {
  for (const header of headers) {
    for (const [a, b] of [
      ['src', 'dst'],
      ['sport', 'dport'],
    ] as const)
      if (header[a] !== undefined) [header[a], header[b]] = [header[b], header[a]];
  }
};

/** Each kind of change is drawn as often as any other, however many forms it has. */
const KINDS: readonly (readonly Mutation[])[] = [
  [addTag],
  [addTag],
  TUNNELS.map(addingTunnel),
  [removeHeaders],
  [changeNetwork],
  [changeTransport],
  [addOption],
  [addOption],
  EXTENSIONS.map(addingExtension),
  [makeFragment],
  [reverse],
];

/** A well-formed packet of another structure, or `undefined` if the changes drawn do not fit this one. */
export function mutateLayers(packet: Uint8Array, random: Random, numbers: readonly number[]): Uint8Array | undefined {
  return withHeaders(packet, (headers) => {
    do random.pick(random.pick(KINDS))(headers, random, numbers);
    while (random.oneIn(3));
  });
}

/** The packet with each form of each change, once. */
export function layerVariants(packet: Uint8Array, random: Random, numbers: readonly number[]): Uint8Array[] {
  return KINDS.flat().flatMap((mutation) => withHeaders(packet, (headers) => mutation(headers, random, numbers)) ?? []);
}
