/** Takes a packet apart into its layers. */
import { copyOf } from '../support/bytes.js';
import { MAX_LAYERS, bytesOf, count } from './bytes.js';
import { fromCaller, invalid, recordOf } from './errors.js';
import { integer } from './fields.js';
import { readHeader } from './header.js';
import type { Header } from './header.js';
import type { Endpoints, HeaderName, Protocol, UdpPorts } from './layer.js';
import { PROTOCOLS, isHeaderName } from './protocols.js';
import type { Layer } from './protocols.js';

export interface DissectOptions {
  /** The first header. Default `'eth'`. */
  from?: HeaderName;
  /** What UDP carries to these destination ports, as in `{ 8472: 'vxlan' }`. `undefined` frees a usual port. */
  udpPorts?: UdpPorts;
}

/** A header in its place in a packet. */
export interface Located extends Header {
  protocol: Protocol;
  offset: number;
  /** The header and as much of its body as is there. */
  bytes: Uint8Array;
  /** Whether some of its body is missing. */
  partial: boolean;
  endpoints: Endpoints | undefined;
}

export interface Survey {
  headers: Located[];
  /** What follows the last header, up to the padding. */
  rest: Uint8Array;
  padding: Uint8Array;
  /** The first thing found wrong. */
  problem: string | undefined;
  /** Whether the problem kept `rest` from being read. */
  stopped: boolean;
}

/** RFC 4884 pads a quote to this before it adds extensions, so a smaller size is stray bits. */
const LEAST_EXTENDED_QUOTE = 128;

function checkedOptions(options: unknown): Required<DissectOptions> {
  const { from = 'eth', udpPorts = {} } = recordOf(options, ['from', 'udpPorts'], 'options');
  const wanted = `one of ${Object.keys(PROTOCOLS).join(', ')}`;
  if (!isHeaderName(from)) throw invalid('options.from', wanted, from);
  const ports = recordOf(udpPorts, Object.keys(Object(udpPorts)), 'options.udpPorts');
  for (const [port, name] of Object.entries(ports)) {
    integer(/^\d+$/.test(port) ? Number(port) : port, 0xffff, 'A key of options.udpPorts');
    if (name !== undefined && !isHeaderName(name)) throw invalid(`options.udpPorts[${port}]`, wanted, name);
  }
  return { from, udpPorts: ports as UdpPorts };
}

/** Walks the headers from the outside in. */
export function survey(bytes: Uint8Array, options: DissectOptions = {}): Survey {
  const { from, udpPorts } = checkedOptions(options);
  const headers: Located[] = [];
  let offset = 0;
  let end = bytesOf(bytes, 'The packet').length;
  let partial = false;
  let problem: string | undefined;
  let endpoints: Endpoints | undefined;
  const result = (stop?: string): Survey => ({
    headers,
    rest: bytes.subarray(offset, end),
    padding: bytes.subarray(end),
    problem: problem ?? stop,
    stopped: stop !== undefined,
  });

  for (let name: HeaderName | undefined = from; name;) {
    if (headers.length === MAX_LAYERS) return result(`more than ${MAX_LAYERS} headers are nested`);
    const protocol: Protocol = PROTOCOLS[name];
    const start = offset;
    const place = `${name} at byte ${start}`;
    const available = count(end - start, 'byte');
    const header = readHeader(protocol, bytes.subarray(start, end));
    if (typeof header === 'string') {
      return result(partial ? undefined : `${place} ends after ${available}, before the end of its ${header}`);
    }

    const extent = protocol.awaitsSegmentation?.(header.values) ? undefined : protocol.extent?.(header.values);
    let fault = protocol.problem?.(header.values);
    if (!fault && extent !== undefined) {
      const claim = `claims ${count(extent, 'byte')}`;
      if (extent < header.size) fault = `${claim}, less than its header of ${header.size}`;
      else if (start + extent <= end) [end, partial] = [start + extent, false];
      else if (!partial) [problem, partial] = [problem ?? `${place} ${claim}, but has only ${available}`, true];
    }
    const located = { ...header, protocol, offset, bytes: bytes.subarray(start, end), endpoints };
    headers.push({ ...located, partial: partial || fault !== undefined });
    offset += header.size;
    if (fault) return result(`${place} ${fault}`);

    partial ||= protocol.carriesPart?.(header.values) ?? false;
    const quoteSize = protocol.quoteSize?.(header.values) ?? 0;
    if (quoteSize >= LEAST_EXTENDED_QUOTE) end = Math.min(end, offset + quoteSize);
    endpoints = protocol.endpoints?.(header.wire, endpoints);
    name = protocol.next?.(header.values, bytes.subarray(offset, end), udpPorts);
  }
  return result();
}

export const layerOf = ({ protocol, values }: Located): Layer => ({ layer: protocol.name, ...values }) as Layer;

export function layersOf({ headers, rest, padding, problem, stopped }: Survey): Layer[] {
  const layers = headers.map(layerOf);
  if (!stopped && rest.length > 0) layers.push({ layer: 'payload', data: copyOf(rest) });
  if (problem) layers.push({ layer: 'malformed', reason: problem, data: stopped ? copyOf(rest) : new Uint8Array() });
  if (padding.length > 0) layers.push({ layer: 'padding', data: copyOf(padding) });
  return layers;
}

/**
 * The layers of a packet, outermost first, each with all its fields. A short or malformed packet
 * gives the layers that could be read and then one named `malformed`, with the reason.
 * Nothing is lost: `packet(...dissect(bytes))` gives the same bytes again.
 *
 * @example
 * expect(dissect(data)).toMatchObject([{ layer: 'eth' }, { layer: 'ipv4', ttl: 63 }, { layer: 'udp' }]);
 */
export function dissect(bytes: Uint8Array, options?: DissectOptions): Layer[] {
  return fromCaller(dissect, () => layersOf(survey(bytes, options)));
}
