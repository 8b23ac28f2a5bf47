/** Checks the checksums of a packet, at every depth. */
import { hexNumber } from './bytes.js';
import { rightChecksum } from './checksum.js';
import { survey } from './dissect.js';
import type { DissectOptions, Located } from './dissect.js';
import { labelsOf } from './protocols.js';

export interface Audit {
  /** The labels of the layers whose checksum is right. */
  right: string[];
  /** A line for each checksum that is wrong. */
  wrong: string[];
  /** Why there may be a wrong checksum that was not found. */
  doubt: string | undefined;
}

/** UDP may go without a checksum over IPv4, and over IPv6 only as a tunnel (RFC 6935). */
function mayGoWithout({ protocol, endpoints }: Located, inner: Located | undefined): boolean {
  return protocol.checksum?.optional === true && (endpoints?.src.length !== 16 || inner !== undefined);
}

/** Checks every checksum whose bytes are all there. */
export function auditChecksums(bytes: Uint8Array, options?: DissectOptions): Audit {
  const { headers, problem } = survey(bytes, options);
  const labels = labelsOf(headers.map(({ protocol }) => protocol.name));
  const audit: Audit = { right: [], wrong: [], doubt: problem && `the packet is malformed: ${problem}` };

  headers.forEach((header, i) => {
    if (header.protocol.awaitsSegmentation?.(header.values))
      audit.doubt ??= `${labels[i]} has a length of 0, which is valid only before segmentation offload`;
    const rule = header.protocol.checksum;
    const found = header.wire.checksum as number | undefined;
    if (!rule || found === undefined || (rule.covers === 'all' && header.partial)) return;
    if (rule.flag && !header.values[rule.flag]) return;
    if (found === 0 && mayGoWithout(header, headers[i + 1])) return;
    const covered = rule.covers === 'header' ? header.bytes.subarray(0, header.size) : header.bytes;
    const right = rightChecksum(rule, covered, found, header.endpoints);
    if (right === undefined) audit.doubt ??= `no header gives the addresses that ${labels[i]}.checksum covers`;
    // In one's complement 0xffff is zero too. An incremental update can leave it, and receivers accept it.
    else if (found === right || (right === 0 && found === 0xffff)) audit.right.push(labels[i]!);
    else audit.wrong.push(`${labels[i]}.checksum is ${hexNumber(found, 16)}, but should be ${hexNumber(right, 16)}`);
  });

  const last = headers.at(-1);
  if (last && (last.protocol.name === 'eth' || last.protocol.name === 'vlan') && !last.partial) {
    const type = hexNumber(last.values.type as number, 16);
    const hint =
      headers.length === 1 ? ". If the packet starts with IP, pass { from: 'ipv4' } or { from: 'ipv6' }" : '';
    audit.doubt ??= `${labels.at(-1)}.type is ${type}, which is neither IP nor ARP${hint}`;
  }
  return audit;
}
