/** How the types whose context is a `struct __sk_buff` are run. */
import { cgroupsSeePackets, mayReadPacket } from '../../../kernel/cgroup-packet.js';
import { SK_BUFF } from '../../../kernel/contexts.js';
import { Errno } from '../../../kernel/errno.js';
import { kernelsMachine } from '../../../kernel/system.js';
import { CONTEXT_IN, CONTEXT_OUT, testRun, view } from '../../../kernel/test-run.js';
import { decoderOf } from '../../../values/decode.js';
import {
  DEFAULT_FRAME,
  ETHERNET_HEADER,
  fail,
  putContext,
  putData,
  refused,
  takeData,
  takeFrame,
} from '../common/buffer.js';
import { contextAt, except, isPacketOnly, namesIn, only, result, without } from '../common/context.js';
import type { Context } from '../common/context.js';
import type { RunInput, RunnableProgram, Runner } from '../common/types.js';

export const SKB_FIELDS = [...namesIn(SK_BUFF), 'data', 'data_end', 'data_meta', 'sk', 'flow_keys', 'tstamp_type'];
export const SKB_SETTABLE = only(
  SK_BUFF,
  'mark priority ingress_ifindex ifindex cb tstamp wire_len gso_segs gso_size hwtstamp',
);
const SKB_FIXED = except(SKB_SETTABLE, SKB_FIELDS);
const decodeSkb = decoderOf(SKB_SETTABLE);
const skbContext = (): Context => decodeSkb(view, CONTEXT_OUT) as Context;

const IP_FRAMES: Record<number, [name: string, least: number]> = { 0x0800: ['IPv4', 34], 0x86dd: ['IPv6', 54] };

export function frameFault(data: Uint8Array, most: number): string | undefined {
  const [name, least = 0] = IP_FRAMES[data[12]! * 256 + data[13]!] ?? [];
  if (data.length < least)
    return `data has ${data.length} bytes, and the kernel takes no ${name} frame of fewer than ${least}.`;
  return data.length > most
    ? `data has ${data.length} bytes, and the kernel takes about ${most} at the most.`
    : undefined;
}

function skbFault(errno: number, data: Uint8Array, ctx: unknown): string | undefined {
  if (ctx === undefined) putContext(SKB_SETTABLE, undefined);
  const {
    ifindex,
    wire_len: wire,
    gso_segs: segments,
  } = contextAt(SKB_SETTABLE, CONTEXT_IN) as Record<'ifindex' | 'wire_len' | 'gso_segs', number>;
  if (errno === Errno.ENODEV) return `ctx.ifindex is ${ifindex}, and ${kernelsMachine()} has no such device.`;
  if (wire > 0 && (wire < data.length || wire > 65536))
    return `ctx.wire_len is ${wire}, and must be 0, or from the packet's length to 65536.`;
  if (segments > 65535) return `ctx.gso_segs is ${segments}, and the most is 65535.`;
  return (
    frameFault(data, 3712) ??
    (data.length === ETHERNET_HEADER
      ? 'data has only 14 bytes, and this type needs some after the Ethernet header.'
      : undefined)
  );
}

/** Gives the size of the context. */
function putSkbContext(input: RunInput): number {
  without(input, 'ret', 'args', 'meta');
  putContext(SKB_SETTABLE, input.ctx, SKB_FIXED);
  return input.ctx === undefined ? 0 : SK_BUFF.size;
}

function runSkb(fd: number, input: RunInput): void {
  const { data = DEFAULT_FRAME, repeat = 1 } = input;
  const size = putData(data, ETHERNET_HEADER);
  const errno = testRun(fd, repeat, size, isPacketOnly(input) ? 0 : putSkbContext(input), true, SK_BUFF.size);
  if (errno !== 0) refused(errno, skbFault(errno, data, input.ctx));
}

export const skb: Runner = (fd, input) => (runSkb(fd, input), result(takeData(), skbContext()));
/** tc sees the whole frame, so what comes back is one. */
export const framedSkb: Runner = (fd, input) => (runSkb(fd, input), result(takeFrame(), skbContext()));

export function cgroupSkb(program: RunnableProgram): Runner {
  if (!mayReadPacket(program.functions())) return skb;
  return (fd, input) =>
    cgroupsSeePackets()
      ? skb(fd, input)
      : fail(
          "it reads data_end, which this kernel's test-run leaves zero for a cgroup_skb program, so every packet would look too short. " +
            "Run it on Linux 6.13 or later with `ebpftest vm`, or load it as 'lwt_in' with the option types.",
        );
}
