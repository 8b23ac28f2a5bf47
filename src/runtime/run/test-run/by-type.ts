/** The types of program that BPF_PROG_TEST_RUN can run, each with its runner and its context's fields. */
import { FLOW_KEYS, NF_HOOK_STATE, SK_LOOKUP, XDP_MD } from '../../../kernel/contexts.js';
import type { ProgramType } from '../../../kernel/program-types.js';
import type { StructType } from '../../../object/ctype.js';
import type { RunnableProgram, Runner } from '../common/types.js';
import { FLOW_SETTABLE, flowDissector } from './flow-dissector.js';
import { rawTracepoint, syscall } from './memory-context.js';
import { netfilter } from './netfilter.js';
import { LOOKUP_SETTABLE, socketLookup } from './sk-lookup.js';
import { SKB_SETTABLE, cgroupSkb, skb } from './skb.js';
import { VLAN_FIELDS, trafficControl } from './vlan.js';
import { XDP_SETTABLE, xdp, xdpWithContext } from './xdp.js';

export const TEST_RUNNERS: Record<string, (program: RunnableProgram, type: ProgramType) => Runner> = {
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

const TC_SETTABLE: StructType = { ...SKB_SETTABLE, members: [...SKB_SETTABLE.members, ...VLAN_FIELDS.members] };

/** For the types whose context is the kernel's: the fields that `ctx` takes, and those that come back if they differ. */
export const RUN_CONTEXTS: Record<string, [settable: StructType, returned?: StructType]> = {
  ...Object.fromEntries(
    ['socket', 'cgroup_skb', 'lwt_in', 'lwt_out', 'lwt_xmit'].map((name) => [name, [SKB_SETTABLE]]),
  ),
  tc: [TC_SETTABLE, SKB_SETTABLE],
  action: [TC_SETTABLE, SKB_SETTABLE],
  xdp: [XDP_SETTABLE],
  xdp_cpumap: [XDP_SETTABLE],
  xdp_devmap: [XDP_MD],
  flow_dissector: [FLOW_SETTABLE, FLOW_KEYS],
  sk_lookup: [LOOKUP_SETTABLE, SK_LOOKUP],
  netfilter: [NF_HOOK_STATE],
};
