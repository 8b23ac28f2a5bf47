// Written by ebpftest. Do not edit.
/* eslint-disable */
import type * as bpf from 'ebpftest';

/** struct event */
export interface Event {
  /** __u32 */
  rule: number;
  /** char[8] */
  note: string;
}

/** struct flow */
export interface Flow {
  /** __be32 */
  address: number;
  /** __u16 */
  port: number;
}

/** enum mode */
export type Mode = bpf.Also<number, 'COUNT' | 'BLOCK'>;

/** What read() can decode, by name */
export interface Records {
  event: Event;
  flow: Flow;
}

/** What run() takes and gives of struct __sk_buff */
export interface SkBuffContext {
  /** __u32 */
  mark: number;
  /** __u32 */
  priority: number;
  /** __u32 */
  ingress_ifindex: number;
  /** __u32 */
  ifindex: number;
  /** __u32[5] */
  cb: number[];
  /** __u64 */
  tstamp: bigint;
  /** __u32 */
  wire_len: number;
  /** __u32 */
  gso_segs: number;
  /** __u32 */
  gso_size: number;
  /** __u64 */
  hwtstamp: bigint;
}

/** What limiter.bpf.c holds. */
export interface Description {
  programs: {
    /** SEC("tc") */
    limiter: bpf.Program<SkBuffContext>;
  };
  variables: {
    /** __u32 */
    limit: bpf.Constant<number>;
    /** enum mode */
    mode: bpf.Variable<Mode>;
  };
  maps: {
    /** ringbuf */
    events: bpf.EventMap<Records>;
    /** hash */
    flows: bpf.KeyedMap<Flow, bigint>;
    /** percpu_array */
    hits: bpf.PerCpuMap<number, number>;
  };
  enums: {
    mode: {
      readonly COUNT: 0;
      readonly BLOCK: 1;
    };
  };
  mocks: {
    /** long bpf_ringbuf_output(void *ringbuf, void *data, __u64 size, __u64 flags) */
    bpf_ringbuf_output: bpf.MockFunction<(ringbuf: bpf.Also<string, bpf.BpfMap>, data: bpf.Also<Uint8Array, string | null>, size: bigint, flags: bigint) => bigint, { data: bpf.Also<Uint8Array, string | null> }>;
    /** int over(struct flow *flow, __u32 *used) */
    over: bpf.MockFunction<(flow: bpf.Pointer<Flow>, used: bpf.Box<number>) => number, { flow: bpf.Pointer<Flow>; used: bpf.Box<number> }>;
  };
  functions: {
    /** int over(struct flow *flow, __u32 *used) */
    over: (flow: bpf.Reference<Flow>, used: bpf.Reference<bpf.Box<number>>) => number;
  };
}

declare const spec: bpf.Spec<Description>;
export default spec;
