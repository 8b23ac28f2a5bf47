/** The types of program that BPF_PROG_TEST_RUN can run, each with its runner and its context's fields. */
import { FLOW_KEYS, NF_HOOK_STATE, SK_LOOKUP } from '../../../kernel/contexts.js';
import type { StructType } from '../../../object/ctype.js';
import type { RunnableProgram, Runner } from '../common/types.js';
import { FLOW_SETTABLE, flowDissector } from './flow-dissector.js';
import { rawTracepoint, syscall } from './memory-context.js';
import { netfilter } from './netfilter.js';
import { LOOKUP_SETTABLE, socketLookup } from './sk-lookup.js';
import { SKB_SETTABLE, cgroupSkb, framedSkb, skb } from './skb.js';
import { XDP_SETTABLE, xdp, xdpWithContext } from './xdp.js';

export const TEST_RUNNERS: Record<string, (program: RunnableProgram) => Runner> = {
  xdp: (program) => (program.calls('bpf_xdp_adjust_meta') ? xdpWithContext : xdp),
  tc: () => framedSkb,
  action: () => framedSkb,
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
