/** The fuzzer works on Ethernet frames. This fits them to what the kernel takes for each type of program. */
import { survey } from '../../packet/dissect.js';
import { packet } from '../../packet/build.js';
import { eth } from '../../packet/layers/eth.js';
import { concat, copyOf } from '../../support/bytes.js';
import { markAsPacket } from '../../support/packet-mark.js';

export interface Framing {
  /** The frame, padded if the kernel needs that, or `undefined` if the kernel would not take it. */
  fit(frame: Uint8Array): Uint8Array | undefined;
  /** A new array with what `run()` takes for the frame. */
  toInput(frame: Uint8Array): Uint8Array;
  /** The frame for a seed. */
  toFrame(seed: Uint8Array): Uint8Array;
}

const ETHERNET_HEADER = 14;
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
/** Programs on sockets' streams get bytes of any length. */
const STREAM: Framing = { fit: (frame) => frame, toInput: copyOf, toFrame: copyOf };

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

export function framingFor(type: string, ctx: object = {}): Framing {
  if (type === 'netfilter') return netfilter(ctx);
  return type === 'xdp' ? XDP : /^sk_(msg|skb)$/.test(type) ? STREAM : SKB;
}
