/** A packet on one line, for the report of a failing test. */
import { dissect } from './dissect.js';
import { fieldTexts } from './format.js';
import type { Layer } from './protocols.js';

/** The fields that tell one packet from another at a glance, besides its addresses and ports. */
const TELLING: Readonly<Record<string, readonly string[]>> = {
  vlan: ['id'],
  tcp: ['flags'],
  icmp: ['type'],
  icmpv6: ['type'],
  vxlan: ['vni'],
  geneve: ['vni'],
};

function summaryOf(layer: Layer): string {
  if (layer.layer === 'malformed') return `malformed: ${layer.reason}`;
  if ('data' in layer) return `${layer.layer} ${layer.data.length}`;
  const fields = fieldTexts(layer);
  const ends = [...fields].filter(([name]) => /^(src|dst|[sd]port)$/.test(name)).map(([, text]) => text);
  const telling = (TELLING[layer.layer] ?? []).flatMap((name) =>
    fields.has(name) ? `${name}=${fields.get(name)}` : [],
  );
  return [layer.layer, ...(ends.length === 2 && layer.layer !== 'eth' ? [ends.join(' > ')] : []), ...telling].join(' ');
}

/** Such as `eth / ipv4 10.0.0.1 > 10.0.0.2 / udp 1234 > 53, 42 bytes`. */
export const summarise = (bytes: Uint8Array): string =>
  `${dissect(bytes).map(summaryOf).join(' / ')}, ${bytes.length} bytes`;
