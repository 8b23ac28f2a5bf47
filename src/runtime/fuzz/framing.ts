/** The fuzzer works on Ethernet frames. This fits them to what the kernel takes for each type of program. */
import { survey } from '../../packet/dissect.js';
import { packet } from '../../packet/build.js';
import { eth } from '../../packet/layers/eth.js';
import { concat, copyOf } from '../../support/bytes.js';
import { markAsPacket } from '../../support/packet-mark.js';
import { ETHERNET_HEADER } from '../run/common/buffer.js';

export interface Framing {
  /** The frame, padded if the kernel needs that, or `undefined` if the kernel would not take it. */
  fit(frame: Uint8Array): Uint8Array | undefined;
  /** A new array with what `run()` takes for the frame. */
  toInput(frame: Uint8Array): Uint8Array;
  /** The frame for a seed. */
  toFrame(seed: Uint8Array): Uint8Array;
  /** The program takes bytes with no Ethernet or IP header, and the frame only carries them. */
  readonly isBare?: boolean;
}

const TCP = 6;
const [IPV4, IPV6] = [0x0800, 0x86dd];

const paddedTo = (frame: Uint8Array, size: number): Uint8Array =>
  frame.length >= size ? frame : concat([frame, new Uint8Array(size - frame.length)]);

const etherTypeOf = (frame: Uint8Array): number => (frame[12] ?? 0) * 256 + (frame[13] ?? 0);

/** The kernel builds an skb of an IP packet only if its whole header is there. */
function fitForSkb(frame: Uint8Array): Uint8Array {
  const type = etherTypeOf(frame);
  return paddedTo(frame, ETHERNET_HEADER + (type === IPV4 ? 20 : type === IPV6 ? 40 : 1));
}

const SKB: Framing = { fit: fitForSkb, toInput: (frame) => markAsPacket(frame.slice()), toFrame: copyOf };
const XDP: Framing = { ...SKB, fit: (frame) => paddedTo(frame, ETHERNET_HEADER) };

/** IEEE 802 keeps this type for experiments, so neither we nor Wireshark take what follows for headers. */
const CARRIER = packet(eth({ type: 0x88b5 }));

function bare(least: number): Framing {
  const toFrame = (bytes: Uint8Array): Uint8Array => concat([CARRIER, paddedTo(bytes, least)]);
  const toInput = (frame: Uint8Array): Uint8Array => copyOf(frame.subarray(ETHERNET_HEADER));
  return { fit: (frame) => toFrame(frame.subarray(ETHERNET_HEADER)), toInput, toFrame, isBare: true };
}

const LOCAL_OUT = 3;
const FAMILIES: Record<number, number> = { [IPV4]: 2, [IPV6]: 10 };
const VERSIONS: Record<number, number> = { [IPV4]: 4, [IPV6]: 6 };

/** It takes IP packets alone, and at its default hook without their Ethernet header. */
function netfilter({ hook = LOCAL_OUT, pf }: { hook?: unknown; pf?: unknown }): Framing {
  const fit = (frame: Uint8Array): Uint8Array | undefined => {
    const type = etherTypeOf(frame);
    const isIp = (frame[ETHERNET_HEADER] ?? 0) >> 4 === VERSIONS[type];
    return isIp && (pf === undefined || Number(pf) === FAMILIES[type]) ? fitForSkb(frame) : undefined;
  };
  if (Number(hook) !== LOCAL_OUT) return { ...SKB, fit };
  return {
    fit,
    toInput: (frame) => copyOf(frame, ETHERNET_HEADER),
    toFrame(seed) {
      const [from, type] = seed[0]! >> 4 === 6 ? (['ipv6', IPV6] as const) : (['ipv4', IPV4] as const);
      const isFrame = fit(seed) !== undefined && survey(seed, { from }).problem !== undefined;
      return isFrame ? copyOf(seed) : packet(eth({ type }), seed);
    },
  };
}

function framingOfType(type: string, ctx: Record<string, unknown>): Framing {
  if (type === 'netfilter') return netfilter(ctx);
  // The kernel has read a whole TCP or UDP header before it asks which socket is to get the packet.
  if (type === 'sk_reuseport') return bare(Number(ctx.ip_protocol) === TCP ? 20 : 8);
  if (type === 'sk_msg' || type === 'sk_skb') return bare(1);
  return type.startsWith('xdp') ? XDP : SKB;
}

/** A context that gives a length allows no longer packet. */
export function framingFor(type: string, given: object = {}): Framing {
  const ctx = given as Record<string, unknown>;
  const framing = framingOfType(type, ctx);
  const most = Number(ctx.wire_len ?? ctx.len ?? ctx.size) + (framing.isBare ? ETHERNET_HEADER : 0);
  if (!(most > ETHERNET_HEADER)) return framing;
  const fit = (frame: Uint8Array): Uint8Array | undefined => {
    const fitted = framing.fit(frame);
    return fitted && fitted.length <= most ? fitted : undefined;
  };
  return { ...framing, fit };
}
