/** The kernel's program types, and the section names that stand for them. */

export interface ProgramType {
  /** As `spec.programs` and the option `types` spell it. */
  readonly name: string;
  readonly number: number;
  /** What to load it with where libbpf does not know the section's name. */
  readonly attachType: number;
  readonly flags: number;
  /** The tag of its context's struct, if it has one of its own. */
  readonly context: string | undefined;
  /** The verifier allows no result but 0 to this. */
  readonly maxResult: number | undefined;
}

const SLEEPABLE = 1 << 4;

type Row = [name: string, number: number, sections: RegExp, rest?: Partial<ProgramType>];

const skb = { context: '__sk_buff' };

/** By type, the attach types of its cgroup hooks. They decide which fields and results the verifier allows. */
// prettier-ignore
export const HOOKS: Readonly<Record<string, Readonly<Record<string, number>>>> = {
  cgroup_sock_addr: {
    connect4: 10, connect6: 11, connect_unix: 49, bind4: 8, bind6: 9,
    sendmsg4: 14, sendmsg6: 15, sendmsg_unix: 50, recvmsg4: 19, recvmsg6: 20, recvmsg_unix: 51,
    getpeername4: 29, getpeername6: 30, getpeername_unix: 52, getsockname4: 31, getsockname6: 32, getsockname_unix: 53,
  },
  cgroup_sockopt: { getsockopt: 21, setsockopt: 22 },
  cgroup_sock: { sock_create: 2, sock_release: 34, post_bind4: 12, post_bind6: 13 },
};

/** The last row is for sections that name the type and none of its hooks. */
const hookRows = (name: string, number: number, context: string, others: RegExp): Row[] => [
  ...Object.entries(HOOKS[name]!).map(([hook, attachType]): Row => [
    name,
    number,
    new RegExp(`^cgroup/${hook}`),
    { context, attachType },
  ]),
  [name, number, others, { context }],
];

/** The first match counts. */
const ROWS: readonly Row[] = [
  ['xdp_devmap', 6, /^xdp(\.frags)?[/_]devmap/, { context: 'xdp_md', attachType: 33 }],
  ['xdp_cpumap', 6, /^xdp(\.frags)?[/_]cpumap/, { context: 'xdp_md', attachType: 35 }],
  ['xdp', 6, /^xdp\.frags/, { context: 'xdp_md', attachType: 37, flags: 1 << 5 }],
  ['xdp', 6, /^xdp/, { context: 'xdp_md', attachType: 37 }],
  ['tc', 3, /^((tcx?|netkit)([/_]|$)|classifier)/, skb],
  ['action', 4, /^action/, skb],
  ['socket', 1, /^socket/, skb],
  ['cgroup_skb', 8, /^cgroup_skb\/egress/, { ...skb, attachType: 1, maxResult: 3 }],
  ['cgroup_skb', 8, /^cgroup[_/]skb/, { ...skb, maxResult: 1 }],
  ['lwt_in', 10, /^lwt_in/, skb],
  ['lwt_out', 11, /^lwt_out/, skb],
  ['lwt_xmit', 12, /^lwt_xmit/, skb],
  ['lwt_seg6local', 19, /^lwt_seg6local/, skb],
  ['flow_dissector', 22, /^flow_dissector/, { ...skb, attachType: 17 }],
  ['sk_lookup', 30, /^sk_lookup/, { context: 'bpf_sk_lookup', attachType: 36, maxResult: 1 }],
  ['netfilter', 32, /^netfilter/, { context: 'bpf_nf_ctx', attachType: 45, maxResult: 1 }],
  ['syscall', 31, /^syscall/, { flags: SLEEPABLE }],
  ['raw_tp_writable', 24, /^raw_(tp|tracepoint)\.w/],
  ['raw_tp', 17, /^raw_(tp|tracepoint)\.s/, { flags: SLEEPABLE }],
  ['raw_tp', 17, /^raw_(tp|tracepoint)/],
  ['sk_skb', 14, /^sk_skb/, { ...skb, attachType: 38 }],
  ['sk_msg', 16, /^sk_msg/, { context: 'sk_msg_md', attachType: 7 }],
  ['sk_reuseport', 21, /^sk_reuseport/, { context: 'sk_reuseport_md', attachType: 39 }],
  ['sockops', 13, /^sockops/, { context: 'bpf_sock_ops', attachType: 3 }],
  ['kprobe', 2, /^kprobe\.session/, { attachType: 56 }],
  ['uprobe', 2, /^uprobe\.session\.s/, { attachType: 57, flags: SLEEPABLE }],
  ['uprobe', 2, /^uprobe\.session/, { attachType: 57 }],
  ['uprobe', 2, /^u(ret)?probe\.multi\.s/, { attachType: 48, flags: SLEEPABLE }],
  ['uprobe', 2, /^u(ret)?probe\.multi/, { attachType: 48 }],
  ['uprobe', 2, /^usdt\.s/, { flags: SLEEPABLE }],
  ['kprobe', 2, /^(kprobe|kretprobe|ksyscall|kretsyscall)/],
  ['uprobe', 2, /^(uprobe|uretprobe|usdt)/],
  ['tracepoint', 5, /^(tracepoint|tp)\.s(\/|$)/, { flags: SLEEPABLE }],
  ['tracepoint', 5, /^(tracepoint|tp)(\/|$)/],
  ['perf_event', 7, /^perf_event/, { context: 'bpf_perf_event_data' }],
  ['tracing', 26, /^fsession\.s/, { attachType: 58, flags: SLEEPABLE }],
  ['tracing', 26, /^fsession/, { attachType: 58 }],
  ['tracing', 26, /^(tp_btf|fentry|fexit|fmod_ret|iter)/],
  ['lsm', 29, /^lsm/],
  ['freplace', 28, /^freplace/],
  ['struct_ops', 27, /^struct_ops\.s/, { flags: SLEEPABLE }],
  ['struct_ops', 27, /^struct_ops/],
  ['lirc_mode2', 20, /^lirc_mode2/],
  ...hookRows(
    'cgroup_sock_addr',
    18,
    'bpf_sock_addr',
    /^cgroup\/(bind|connect|sendmsg|recvmsg|getpeername|getsockname)/,
  ),
  ...hookRows('cgroup_sockopt', 25, 'bpf_sockopt', /^cgroup\/[gs]etsockopt/),
  ...hookRows('cgroup_sock', 9, 'bpf_sock', /^cgroup\/(sock|post_bind)/),
  ['cgroup_sysctl', 23, /^cgroup\/sysctl/, { context: 'bpf_sysctl' }],
  ['cgroup_device', 15, /^cgroup\/dev/, { context: 'bpf_cgroup_dev_ctx' }],
];

const TYPES = ROWS.map(([name, number, sections, rest]) => {
  const type: ProgramType = {
    name,
    number,
    attachType: 0,
    flags: 0,
    context: undefined,
    maxResult: undefined,
    ...rest,
  };
  return { sections, type };
});

/** A leading `?` only tells libbpf not to load the program unasked. */
export function typeOfSection(section: string): ProgramType | undefined {
  return TYPES.find(({ sections }) => sections.test(section.replace(/^\?/, '')))?.type;
}

export function typeNamed(name: string): ProgramType | undefined {
  return TYPES.findLast(({ type }) => type.name === name)?.type;
}

export const TYPE_NAMES: readonly string[] = [...new Set(ROWS.map(([name]) => name))];
