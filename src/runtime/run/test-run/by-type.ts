/** How each type of program takes its input in BPF_PROG_TEST_RUN, and what it gives back. */
import { FLOW_KEYS, NF_HOOK_STATE, SK_LOOKUP, XDP_MD } from '../../../kernel/contexts.js';
import { Errno } from '../../../kernel/errno.js';
import type { ProgramType } from '../../../kernel/program-types.js';
import { CONTEXT_IN, CONTEXT_OUT, DATA, MAX_CONTEXT } from '../../../kernel/test-run.js';
import { buffer, testRun, view } from '../../../kernel/test-run.js';
import { arrayOf, structOf, unsigned, untyped, withMembers } from '../../../object/ctype.js';
import type { CType, StructType } from '../../../object/ctype.js';
import { copyOf, isBytes } from '../../../support/bytes.js';
import { markAsPacket } from '../../../support/packet-mark.js';
import { putRawArguments } from '../made-up/btf-arguments.js';
import { madeUpRunner } from '../made-up/runner.js';
import { isMadeUp } from '../../plan/stand-in-type.js';
import {
  DEFAULT_FRAME,
  ETHERNET_HEADER,
  checkBytes,
  fail,
  putContext,
  putData,
  refused,
  takeData,
  takeFrame,
} from '../common/buffer.js';
import { contextAt, except, isPacketOnly, namesIn, only, result, without } from '../common/context.js';
import type { RunInput, RunResult, RunnableProgram, Runner } from '../common/types.js';
import { SKB_FIELDS, SKB_SETTABLE, cgroupSkb, frameFault, skb, trafficControl } from './skb.js';

const XDP_SETTABLE = only(XDP_MD, 'ingress_ifindex rx_queue_index');
const XDP_FIXED = new Set(['data', 'data_end', 'data_meta', 'egress_ifindex']);

function xdpSizeFault(data: Uint8Array): string | undefined {
  return data.length > 3520
    ? `data has ${data.length} bytes, and the kernel takes 73152 at the most, or 3520 before Linux 5.18.`
    : undefined;
}

function xdpFault(errno: number, data: Uint8Array, meta: number): string | undefined {
  const { ingress_ifindex: device, rx_queue_index: queue } = contextAt(XDP_SETTABLE, CONTEXT_IN);
  if (errno === Errno.ENODEV) return `ctx.ingress_ifindex is ${device}, and this machine has no such device.`;
  if (meta % 4 !== 0 || meta > 32)
    return `meta has ${meta} bytes. It takes a multiple of 4, up to 216, or 32 on older kernels.`;
  if (errno === Errno.EINVAL && (device || queue))
    return `ctx.ingress_ifindex ${device} with ctx.rx_queue_index ${queue} is no receive queue of this machine.`;
  return xdpSizeFault(data);
}

function xdpWithContext(fd: number, input: RunInput): RunResult {
  const { data = DEFAULT_FRAME, ctx, meta, repeat = 1 } = input;
  without(input, 'ret', 'args');
  if (meta !== undefined) checkBytes('meta', meta);
  const lead = meta?.length ?? 0;
  const size = putData(data, ETHERNET_HEADER, lead);
  putContext(XDP_SETTABLE, ctx, XDP_FIXED);
  if (meta) buffer.set(meta, DATA);
  // With a context, the kernel takes the packet's bounds from data and data_end, and zero means empty.
  view.setUint32(CONTEXT_IN, lead, true);
  view.setUint32(CONTEXT_IN + 4, size, true);
  const errno = testRun(fd, repeat, size, XDP_MD.size, true, XDP_MD.size);
  if (errno !== 0) refused(errno, xdpFault(errno, data, lead));
  const metaSize = view.getUint32(CONTEXT_OUT, true);
  const outcome = result(markAsPacket(takeData(metaSize)), contextAt(XDP_SETTABLE, CONTEXT_OUT));
  return metaSize > 0 ? { ...outcome, meta: buffer.slice(DATA, DATA + metaSize) } : outcome;
}

/** For a program that makes no metadata. A context is work for the kernel, so it gets one only if the test gave one. */
function xdp(fd: number, input: RunInput): RunResult {
  if (!isPacketOnly(input)) return xdpWithContext(fd, input);
  const { data = DEFAULT_FRAME, repeat = 1 } = input;
  const errno = testRun(fd, repeat, putData(data, ETHERNET_HEADER), 0, true, 0);
  if (errno !== 0) refused(errno, xdpSizeFault(data));
  return result(takeFrame(), { ingress_ifindex: 0, rx_queue_index: 0 });
}

const FLOW_SETTABLE = only(FLOW_KEYS, 'flags');
const FLOW_FIXED = except(FLOW_SETTABLE, [...namesIn(FLOW_KEYS), ...SKB_FIELDS]);

/** The kernel gives the flow keys in place of the packet. */
const flowDissector: Runner = (fd, input) => {
  const { data = DEFAULT_FRAME, ctx, repeat = 1 } = input;
  without(input, 'ret', 'args', 'meta');
  const size = putData(data, ETHERNET_HEADER);
  putContext(FLOW_SETTABLE, ctx, FLOW_FIXED);
  const errno = testRun(fd, repeat, size, FLOW_KEYS.size, true, 0);
  if (errno !== 0) refused(errno, frameFault(data, 4096));
  return result(markAsPacket(copyOf(data)), contextAt(FLOW_KEYS, DATA));
};

const [IPV4, IPV6, TCP, LOCAL_OUT] = [2, 10, 6, 3];
const LOOKUP_FIXED = new Set(['cookie', 'sk', 'ingress_ifindex']);
const LOOKUP_SETTABLE = withMembers(SK_LOOKUP, ({ name }) => !LOOKUP_FIXED.has(name));

const socketLookup: Runner = (fd, input) => {
  const { ctx = {}, repeat = 1 } = input;
  without(input, 'ret', 'args', 'data', 'meta');
  const family = 'local_ip6' in ctx || 'remote_ip6' in ctx ? IPV6 : IPV4;
  putContext(LOOKUP_SETTABLE, isBytes(ctx) ? ctx : { family, protocol: TCP, ...ctx }, LOOKUP_FIXED);
  const errno = testRun(fd, repeat, 0, SK_LOOKUP.size, false, SK_LOOKUP.size);
  if (errno === Errno.EAFNOSUPPORT) fail('ctx.family must be 2 (AF_INET) or 10 (AF_INET6).');
  if (errno !== 0) refused(errno, errno === Errno.ERANGE && 'ctx.local_port must be from 0 to 65535.');
  return result(new Uint8Array(0), contextAt(SK_LOOKUP, CONTEXT_OUT));
};

const netfilter: Runner = (fd, input) => {
  const { ctx = {}, repeat = 1 } = input;
  without(input, 'ret', 'args', 'meta');
  const { hook = LOCAL_OUT } = ctx as { hook?: unknown };
  const start = Number(hook) === LOCAL_OUT ? 0 : ETHERNET_HEADER;
  const { data = DEFAULT_FRAME.subarray(ETHERNET_HEADER - start) } = input;
  const size = putData(data, start + 20);
  const version = data[start]! >> 4;
  if (version !== 4 && version !== 6) {
    fail(
      `data has no IP header at byte ${start}. It starts with the IP header at hook 3 (LOCAL_OUT, the default), and with the Ethernet header at the others.`,
    );
  }
  putContext(NF_HOOK_STATE, { hook, pf: version === 6 ? IPV6 : IPV4, ...ctx });
  const errno = testRun(fd, repeat, size, NF_HOOK_STATE.size, false, 0);
  if (errno === Errno.EPROTONOSUPPORT) fail('ctx.pf must be 2 (IPv4) or 10 (IPv6), as the packet is.');
  if (errno !== 0) refused(errno, frameFault(data, 3712));
  return result(copyOf(data), contextAt(NF_HOOK_STATE, CONTEXT_IN));
};

/** The kernel does not repeat these types, and runs them on the context in place. */
function onMemory(fd: number, input: RunInput, type: CType, size: number, tracepoint = ''): RunResult {
  without(input, 'ret', 'data', 'meta');
  putContext(type, input.ctx, undefined, size);
  if (input.args) putRawArguments(view, CONTEXT_IN, input.args, tracepoint);
  for (let left = input.repeat ?? 1; left > 0; left--) {
    const errno = testRun(fd, 0, 0, size, false, 0);
    if (errno !== 0)
      refused(errno, errno === Errno.EINVAL && `ctx has ${size} bytes, and the program reads past them.`);
  }
  return { ...result(new Uint8Array(0), contextAt(type, CONTEXT_IN)), durationNs: 0 };
}

const RAW_ARGUMENTS = structOf('bpf_raw_tracepoint_args', 96, { args: [0, arrayOf(unsigned(8), 12)] });

function rawTracepoint({ context, target }: RunnableProgram): Runner {
  const own =
    context?.kind === 'struct' && context.size > 0 && context.size <= RAW_ARGUMENTS.size ? context : RAW_ARGUMENTS;
  return (fd, input) =>
    onMemory(
      fd,
      input,
      isBytes(input.ctx) && input.ctx.length <= 96 ? untyped(input.ctx.length) : own,
      RAW_ARGUMENTS.size,
      target,
    );
}

function syscall({ context }: RunnableProgram): Runner {
  const known = context?.size
    ? context.kind === 'struct'
      ? context
      : structOf('', context.size, { value: [0, context] })
    : undefined;
  const empty = structOf('', 0, {});
  return (fd, input) => {
    const { ctx } = input;
    without(input, 'args');
    const type = isBytes(ctx) && ctx.length !== known?.size ? untyped(ctx.length) : (known ?? empty);
    if (type.size >= MAX_CONTEXT)
      fail(`ctx has ${type.size} bytes, and the kernel takes ${MAX_CONTEXT - 1} at the most.`);
    if (type === empty && Object.keys(ctx ?? {}).length > 0)
      fail('its context has no known type, so ctx takes a Uint8Array.');
    return onMemory(fd, input, type, type.size);
  };
}

const RUNNERS: Record<string, (program: RunnableProgram) => Runner> = {
  xdp: (program) => (program.calls('bpf_xdp_adjust_meta') ? xdpWithContext : xdp),
  tc: trafficControl,
  action: trafficControl,
  // These see the packet from its IP header on, and the kernel zeroes the Ethernet header of the result.
  socket: () => skb,
  cgroup_skb: cgroupSkb,
  lwt_in: () => skb,
  lwt_out: () => skb,
  lwt_xmit: () => skb,
  flow_dissector: () => flowDissector,
  sk_lookup: () => socketLookup,
  netfilter: () => netfilter,
  raw_tp: rawTracepoint,
  syscall,
};

/** For the types whose context is the kernel's: the fields that `ctx` takes, and those that come back if they differ. */
export const RUN_CONTEXTS: Record<string, [settable: StructType, returned?: StructType]> = {
  ...Object.fromEntries(
    ['tc', 'action', 'socket', 'cgroup_skb', 'lwt_in', 'lwt_out', 'lwt_xmit'].map((name) => [name, [SKB_SETTABLE]]),
  ),
  xdp: [XDP_SETTABLE],
  flow_dissector: [FLOW_SETTABLE, FLOW_KEYS],
  sk_lookup: [LOOKUP_SETTABLE, SK_LOOKUP],
  netfilter: [NF_HOOK_STATE],
};

export const canRun = (type: ProgramType): boolean => isMadeUp(type) || type.name in RUNNERS;

export function runnerFor(type: ProgramType, program: RunnableProgram): Runner {
  if (isMadeUp(type)) return madeUpRunner(type);
  const cannot: Runner = () => fail(`it is a ${type.name} program, and the kernel cannot test-run that type.`);
  return RUNNERS[type.name]?.(program) ?? cannot;
}
