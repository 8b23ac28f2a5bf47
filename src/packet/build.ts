/** Builds a packet from layers, and fills in its types, lengths and checksums. */
import { isBytes } from '../support/bytes.js';
import { markAsPacket } from '../support/packet-mark.js';
import { MAX_LAYERS, MAX_PACKET_BYTES, bytesOf, concat, count } from './bytes.js';
import { rightChecksum } from './checksum.js';
import { PacketError, fromCaller, invalid } from './errors.js';
import { integer } from './fields.js';
import { checkedFields, planHeader, writeHeader } from './header.js';
import type { Header } from './header.js';
import type { Endpoints, HeaderName, Protocol, Values } from './layer.js';
import { PROTOCOLS, isHeaderName, labelsOf } from './protocols.js';
import type { Layer, PacketPart } from './protocols.js';

interface Planned extends Header {
  protocol: Protocol;
  given: Values;
  label: string;
  endpoints: Endpoints | undefined;
}

/** Parts come in this order: headers, payload, padding. */
function sortOut(parts: readonly unknown[]): { headers: Values[]; payload: Uint8Array[]; trailer: Uint8Array[] } {
  const headers: Values[] = [];
  const payload: Uint8Array[] = [];
  const trailer: Uint8Array[] = [];
  parts.forEach((part, i) => {
    const path = `Argument ${i + 1} of packet()`;
    const { layer, data } = Object(part) as Values;
    if (isHeaderName(layer)) {
      if (payload.length + trailer.length > 0) {
        throw new PacketError(`${path} is the header ${layer}, but follows a payload or padding. Put headers first.`);
      }
      headers.push(part as Values);
    } else if (layer === 'padding' || layer === 'malformed') {
      (layer === 'padding' || trailer.length > 0 ? trailer : payload).push(bytesOf(data, `${layer}.data`));
    } else if (typeof part === 'string' || isBytes(part) || layer === 'payload') {
      if (trailer.length > 0) throw new PacketError(`${path} is a payload, but follows padding. Put padding last.`);
      payload.push(typeof part === 'string' ? Buffer.from(part) : isBytes(part) ? part : bytesOf(data, 'payload.data'));
    } else {
      const hint = Array.isArray(part) ? ' (spread a list of layers with ...)' : '';
      throw invalid(path, `a layer such as eth(), a string or a Uint8Array${hint}`, part);
    }
  });
  if (headers.length > MAX_LAYERS) {
    throw new PacketError(`The packet has ${count(headers.length, 'header')}, and the limit is ${MAX_LAYERS}.`);
  }
  return { headers, payload, trailer };
}

function plan(headers: readonly Values[]): Planned[] {
  const names = headers.map(({ layer }) => layer as HeaderName);
  let outer: Endpoints | undefined;
  return labelsOf(names).map((label, i) => {
    const protocol = PROTOCOLS[names[i]!];
    const given = checkedFields(protocol, headers[i], label);
    const header = planHeader(protocol, given, names[i + 1], label);
    const endpoints = outer;
    outer = protocol.endpoints?.(header.wire, outer);
    return { ...header, protocol, given, label, endpoints };
  });
}

/** Writes a header at the start of `bytes`, whose rest is its finished body. */
function finish({ protocol, given, label, wire, size, endpoints }: Planned, bytes: Uint8Array): void {
  for (const [name, field] of Object.entries(protocol.fields)) {
    if (!field.measure || name in given) continue;
    wire[name] = field.encode(field.measure(size, bytes.length - size), `The computed ${label}.${name}`);
  }
  writeHeader(protocol, wire, bytes);
  const rule = protocol.checksum;
  if (!rule || !('checksum' in wire) || 'checksum' in given || (rule.flag && !wire[rule.flag])) return;

  const right = rightChecksum(rule, rule.covers === 'header' ? bytes.subarray(0, size) : bytes, 0, endpoints);
  if (right === undefined) {
    throw new PacketError(
      `${label}.checksum cannot be computed, because no header before it gives the source and final destination. ` +
        `Put ipv4() or ipv6() before ${label}, or give the checksum.`,
    );
  }
  writeHeader(protocol, { ...wire, checksum: right }, bytes);
}

function build(parts: readonly unknown[]): Uint8Array {
  const { headers, payload, trailer } = sortOut(parts);
  const planned = plan(headers);
  const sizeOf = (pieces: Uint8Array[]): number => pieces.reduce((total, piece) => total + piece.length, 0);
  let offset = planned.reduce((total, { size }) => total + size, 0);
  const end = offset + sizeOf(payload);
  const size = end + sizeOf(trailer);
  if (size > MAX_PACKET_BYTES) {
    throw new PacketError(
      `The packet has ${count(size, 'byte')}, and the limit is ${count(MAX_PACKET_BYTES, 'byte')}.`,
    );
  }
  const bytes = concat([new Uint8Array(offset), ...payload, ...trailer]);
  for (const header of planned.toReversed()) {
    offset -= header.size;
    finish(header, bytes.subarray(offset, end));
  }
  return planned[0]?.protocol.name === 'eth' ? markAsPacket(bytes) : bytes;
}

/**
 * Builds a packet from its headers, outermost first, and then its payload. Types, lengths and
 * checksums are filled in unless they are given. The same call always gives the same bytes.
 *
 * @example
 * packet(eth(), ipv4({ src: '10.0.0.1', dst: '10.0.0.2' }), udp({ dport: 53 }), 'payload')
 */
export function packet(...parts: readonly PacketPart[]): Uint8Array {
  return fromCaller(packet, () => build(parts));
}

/** Bytes, or that many zeros, at the end of a frame. No length or checksum covers them. */
export function padding(bytes: number | Uint8Array): Layer<'padding'> {
  const path = 'The size of padding';
  const data = isBytes(bytes)
    ? bytes
    : new Uint8Array(fromCaller(padding, () => integer(bytes, MAX_PACKET_BYTES, path)));
  return { layer: 'padding', data };
}
