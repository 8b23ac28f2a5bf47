/** A packet as a list of headers that can be added to and taken from, and then built again. */
import { packet } from '../packet/build.js';
import { survey } from '../packet/dissect.js';
import type { HeaderName, Values } from '../packet/layer.js';
import { PROTOCOLS } from '../packet/protocols.js';
import type { PacketPart } from '../packet/protocols.js';
import { hasCode } from '../support/errors.js';

export type Header = Values & { layer: HeaderName };

/**
 * Has `edit` change the headers, and builds the result with right lengths and checksums. Gives `undefined` if they do not
 * fit together. `edit` may give another payload.
 */
export function withHeaders(
  bytes: Uint8Array,
  edit: (headers: Header[], payload: Uint8Array) => Uint8Array | void,
): Uint8Array | undefined {
  const { headers: found, rest } = survey(bytes);
  const headers = found.map(({ protocol, values }): Header => ({ ...values, layer: protocol.name }));
  const formerInner = new Map(headers.map((header, i) => [header, headers[i + 1]?.layer]));
  const payload = edit(headers, rest) ?? rest;
  const parts = headers.map((header, i) => {
    if (!formerInner.has(header)) return header;
    const hasOtherInner = formerInner.get(header) !== headers[i + 1]?.layer;
    const isComputed = (name: string): boolean => {
      const field = PROTOCOLS[header.layer].fields[name];
      return name === 'checksum' || field?.measure !== undefined || (hasOtherInner && field?.announces === true);
    };
    return Object.fromEntries(Object.entries(header).filter(([name]) => !isComputed(name)));
  });
  try {
    return headers[0]?.layer === 'eth' ? packet(...(parts as PacketPart[]), payload) : undefined;
  } catch (error) {
    if (hasCode(error, 'ERR_PACKET')) return undefined;
    throw error;
  }
}
