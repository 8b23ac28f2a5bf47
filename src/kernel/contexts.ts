/** The contexts of the kernel's interface, as <linux/bpf.h> lays them out. Pointers are left out. */
import { Assembler } from '../object/assembler.js';
import { arrayOf, bigEndian, forEachLeaf, structOf, unsigned, withMembers } from '../object/ctype.js';
import type { Member, StructType } from '../object/ctype.js';
import type { AccessSize } from '../object/instruction.js';
import { EbpftestError } from '../support/errors.js';
import { getOrCreate } from '../support/memo.js';
import { Errno, describeErrno } from './errno.js';
import { tryProgram } from './probe.js';
import type { ProgramType } from './program-types.js';

const [u8, u16, u32, u64] = [unsigned(1), unsigned(2), unsigned(4), unsigned(8)];
const [be16, be32] = [bigEndian(2), bigEndian(4)];

/** `tstamp_type` is left out too: reading it changes how the kernel treats the program's `tstamp`. */
// prettier-ignore
export const SK_BUFF = structOf('__sk_buff', 192, {
  len: [0, u32], pkt_type: [4, u32], mark: [8, u32], queue_mapping: [12, u32], protocol: [16, u32],
  vlan_present: [20, u32], vlan_tci: [24, u32], vlan_proto: [28, u32], priority: [32, u32],
  ingress_ifindex: [36, u32], ifindex: [40, u32], tc_index: [44, u32], cb: [48, arrayOf(u32, 5)], hash: [68, u32],
  tc_classid: [72, u32], napi_id: [84, u32], family: [88, u32], remote_ip4: [92, u32], local_ip4: [96, u32],
  remote_ip6: [100, arrayOf(u32, 4)], local_ip6: [116, arrayOf(u32, 4)], remote_port: [132, u32],
  local_port: [136, u32], tstamp: [152, u64], wire_len: [160, u32], gso_segs: [164, u32], gso_size: [176, u32],
  hwtstamp: [184, u64],
});

export const XDP_MD = structOf('xdp_md', 24, {
  ingress_ifindex: [12, u32],
  rx_queue_index: [16, u32],
  egress_ifindex: [20, u32],
});

// prettier-ignore
export const SK_LOOKUP = structOf('bpf_sk_lookup', 72, {
  cookie: [0, u64], family: [8, u32], protocol: [12, u32], remote_ip4: [16, u32], remote_ip6: [20, arrayOf(u32, 4)],
  remote_port: [36, be16], local_ip4: [40, u32], local_ip6: [44, arrayOf(u32, 4)], local_port: [60, u32],
  ingress_ifindex: [64, u32],
});

// prettier-ignore
export const FLOW_KEYS: StructType = {
  ...structOf('bpf_flow_keys', 56, {
    nhoff: [0, u16], thoff: [2, u16], addr_proto: [4, u16], is_frag: [6, u8], is_first_frag: [7, u8], is_encap: [8, u8],
    ip_proto: [9, u8], n_proto: [10, be16], sport: [12, be16], dport: [14, be16], ipv4_src: [16, be32],
    ipv4_dst: [20, be32], ipv6_src: [16, arrayOf(u32, 4)], ipv6_dst: [32, arrayOf(u32, 4)], flags: [48, u32],
    flow_label: [52, be32],
  }),
  overlapping: true,
};

/** The start of the kernel's `nf_hook_state`, which is all that a test-run reads. */
export const NF_HOOK_STATE = structOf('nf_hook_state', 8, { hook: [0, u8], pf: [1, u8] });

/** Contexts whose every load the verifier turns into another, so that they cannot be copied as memory. */
export const VIRTUAL: Record<string, StructType> = {
  __sk_buff: SK_BUFF,
  xdp_md: XDP_MD,
  bpf_sk_lookup: withMembers(SK_LOOKUP, ({ name }) => name !== 'cookie'),
};

/** How a program of some type can copy out its context and its packet. */
export interface ContextAccess {
  /** The fields that the verifier lets it read. */
  readonly fields: StructType;
  readonly packet: 'skb' | 'xdp' | 'linear' | undefined;
}

const XDP_GET_BUFF_LEN = 188;

function accepts(type: ProgramType, write: (code: Assembler) => void): boolean {
  const code = new Assembler();
  write(code);
  const errno = tryProgram(type, code.op('r0', '=', 0).exit());
  if (errno === 0 || errno === Errno.EACCES || errno === Errno.EINVAL) return errno === 0;
  throw new EbpftestError(
    'ERR_KERNEL',
    `Cannot find out what a ${type.name} program may read: ${describeErrno(errno)}.`,
  );
}

const accesses = new Map<ProgramType, ContextAccess | undefined>();

/** Asks the verifier, since what a type may read differs from kernel to kernel. A context of plain memory has none. */
export function contextAccessOf(type: ProgramType): ContextAccess | undefined {
  return getOrCreate(accesses, type, () => {
    const context = VIRTUAL[type.context ?? ''];
    if (!context) return undefined;
    const readable = (member: Member): boolean =>
      accepts(type, (code) =>
        forEachLeaf(member.type, (leaf) => code.load('r0', leaf.type.size as AccessSize, 'r1', leaf.offset), member),
      );
    const fields = withMembers(context, readable);
    if (context === XDP_MD)
      return { fields, packet: accepts(type, (code) => code.callHelper(XDP_GET_BUFF_LEN)) ? 'xdp' : 'linear' };
    if (context !== SK_BUFF) return { fields, packet: undefined };
    return { fields, packet: fields.members.some(({ name }) => name === 'len') ? 'skb' : 'linear' };
  });
}
