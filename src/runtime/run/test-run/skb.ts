/** How the types whose context is a `struct __sk_buff` are run. */
import { isDeepStrictEqual } from 'node:util';
import { cgroupsSeePackets, mayReadPacket } from '../../../kernel/cgroup-packet.js';
import { SK_BUFF } from '../../../kernel/contexts.js';
import { Errno } from '../../../kernel/errno.js';
import { CONTEXT_IN, CONTEXT_OUT, buffer, testRun, view } from '../../../kernel/test-run.js';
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
import { leavesContextAlone } from '../../untouched-context.js';

export const SKB_FIELDS = [...namesIn(SK_BUFF), 'data', 'data_end', 'data_meta', 'sk', 'flow_keys', 'tstamp_type'];
export const SKB_SETTABLE = only(
  SK_BUFF,
  'mark priority ingress_ifindex ifindex cb tstamp wire_len gso_segs gso_size hwtstamp',
);
const SKB_FIXED = except(SKB_SETTABLE, SKB_FIELDS);
const skbWords = new Uint32Array(buffer.buffer, CONTEXT_OUT, SK_BUFF.size / 4);
const skbTime = (offset: number): bigint => view.getBigUint64(CONTEXT_OUT + offset, true);

/** What the decoder of `SKB_SETTABLE` gives, in a fraction of its time. Most runs of tc programs come here. */
function skbContext(): Context {
  const words = skbWords;
  return {
    mark: words[2]!,
    priority: words[8]!,
    ingress_ifindex: words[9]!,
    ifindex: words[10]!,
    cb: [words[12]!, words[13]!, words[14]!, words[15]!, words[16]!],
    tstamp: (words[38]! | words[39]!) === 0 ? 0n : skbTime(152),
    wire_len: words[40]!,
    gso_segs: words[41]!,
    gso_size: words[44]!,
    hwtstamp: (words[46]! | words[47]!) === 0 ? 0n : skbTime(184),
  };
}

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
  if (errno === Errno.ENODEV) return `ctx.ifindex is ${ifindex}, and this machine has no such device.`;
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
const framedSkb: Runner = (fd, input) => (runSkb(fd, input), result(takeFrame(), skbContext()));

/** What the kernel gives a frame of this size, on the loopback device. */
const freshContext = (size: number): Context => ({
  mark: 0,
  priority: 0,
  ingress_ifindex: 0,
  ifindex: 1,
  cb: [0, 0, 0, 0, 0],
  tstamp: 0n,
  wire_len: size,
  gso_segs: 0,
  gso_size: 0,
  hwtstamp: 0n,
});

/** The first run shows whether this kernel agrees with `freshContext`. */
export function trafficControl(program: RunnableProgram): Runner {
  if (program.rewritten || !leavesContextAlone(program.functions())) return framedSkb;
  let agrees: boolean | undefined;
  return (fd, input) => {
    if (!isPacketOnly(input)) return framedSkb(fd, input);
    const { data = DEFAULT_FRAME, repeat = 1 } = input;
    if (!agrees) {
      const outcome = framedSkb(fd, input);
      agrees ??= isDeepStrictEqual(outcome.ctx, freshContext(data.length));
      return outcome;
    }
    const size = putData(data, ETHERNET_HEADER);
    const errno = testRun(fd, repeat, size, 0, true, 0);
    if (errno !== 0) refused(errno, skbFault(errno, data, undefined));
    return result(takeFrame(), freshContext(size));
  };
}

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
