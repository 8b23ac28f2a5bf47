import { beforeAll, describe, expect, test } from 'vitest';
import { VerifierError, openSpec, skipIfIncapable } from '../../../src/index.js';
import { cgroupsSeePackets } from '../../../src/kernel/cgroup-packet.js';
import { kernelBtf } from '../../../src/kernel/kernel-btf.js';
import { kernelInfo } from '../../../src/kernel/system.js';
import { GPL, cFile, dnsQuery, fixture, hex } from '../../support/bpf.js';
import { thrownBy } from '../../support/scratch.js';

skipIfIncapable();

const spec = openSpec(fixture('kinds'));
const load = (name: string) => spec.load({ programs: [name] });
let programs;
beforeAll(() => void ({ programs } = spec.load()));

describe('a program sees its packet', () => {
  test.each(['in_tc', 'in_tcx', 'in_tc_egress', 'in_classifier', 'in_action', 'in_optional', 'in_xdp', 'in_xdp_foo'])(
    '%s from the Ethernet header',
    (name) => expect(programs[name].run({ data: dnsQuery() })).toMatchObject({ retval: 42, data: dnsQuery() }),
  );

  test.each(['in_socket', 'in_socket1', 'in_lwt_in', 'in_lwt_out', 'in_lwt_xmit'])('%s from the IP header', (name) => {
    const { retval, data } = programs[name].run({ data: dnsQuery() });
    expect([retval, data.slice(14)]).toEqual([28, dnsQuery().slice(14)]);
  });

  test.each([{}, { ingress_ifindex: 1 }])('whole, in XDP with the context %o', (ctx) => {
    expect(programs.in_xdp.run({ data: dnsQuery(), ctx }).retval).toBe(42);
  });

  test.each([undefined, {}])('whole, in several fragments, with the context %o', (ctx) => {
    const data = Uint8Array.from({ length: 9000 }, (_, i) => i % 251);
    expect(programs.whole_size.run({ data, ctx })).toMatchObject({ retval: 9000, data });
  });

  test('apart from its metadata', () => {
    const meta = Uint8Array.of(1, 2, 3, 4);
    expect(programs.meta_size.run({ data: dnsQuery(), meta })).toMatchObject({ retval: 4, data: dnsQuery(), meta });
  });

  test('that is valid by default', () => expect(programs.in_xdp.run().data).toHaveValidChecksums());
});

describe('the result', () => {
  test.each(['grow_xdp', 'grow_tc'])('has all of a packet that %s grew by 2,000 bytes, from one run', (name) => {
    const bpf = load(name);
    const { retval, data } = bpf.programs[name].run({ data: dnsQuery() });
    expect([retval, data.length, data.slice(0, 42), bpf.variables.runs.get()]).toEqual([0, 2042, dnsQuery(), 1]);
  });

  test('has a plain array of its own', () => {
    const input = Buffer.from(dnsQuery());
    const { data } = programs.in_tc.run({ data: input });
    programs.in_tc.run({ data: new Uint8Array(100).fill(9) });
    expect([data, data.constructor, data.buffer.byteLength]).toEqual([dnsQuery(), Uint8Array, 42]);
  });

  test.each(['in_tc', 'in_xdp'])('of %s shares no memory with any other, whatever their sizes', (name) => {
    const sizes = [...Array(70).fill(64), 65, 64, 64, 3000, 3000, 3000, 60, ...Array(70).fill(200)];
    const inputs = sizes.map((size, i) => new Uint8Array(size).fill(i));
    const results = inputs.map((data) => programs[name].run({ data }).data);
    expect(results).toEqual(inputs);
    expect(new Set(results.map(({ buffer }) => buffer)).size).toBe(sizes.length);
    expect(results.map(({ buffer }) => buffer.byteLength)).toEqual(sizes);
  });

  test('follows the C return type', () => {
    expect([programs.relabel.run().retval, programs.all_ones.run().retval]).toEqual([-1, 0xffffffff]);
  });

  test('has the context as the program left it, with or without one given', () => {
    expect(programs.relabel.run({ ctx: { mark: 1, priority: 2, cb: [7] } }).ctx).toMatchObject({
      mark: 3,
      cb: [7, 8, 0, 0, 0],
    });
    expect(programs.relabel.run().ctx).toMatchObject({ mark: 0, cb: [0, 1, 0, 0, 0] });
  });
});

describe('a run without a context gives what one with an empty context does', () => {
  const touching = openSpec(
    cFile(`${GPL}
    struct __sk_buff___few { __u32 priority; __u32 wire_len; } __attribute__((preserve_access_index));
    int count;
    SEC("tc") int marks(struct __sk_buff *skb) { if (skb->len > 50) skb->mark = 1; return 0; }
    struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, int); __array(values, int (void *)); }
      next SEC(".maps") = { .values = { (void *)marks } };
    static __noinline int stamp(struct __sk_buff *skb) { skb->tstamp = skb->len > 50; return count; }
    SEC("tc") int reads(struct __sk_buff *skb) { count++; return skb->len + skb->mark + skb->ifindex; }
    SEC("tc") int sets_a_byte(struct __sk_buff *skb) { ((__u8 *)skb->cb)[19] = skb->len > 50; return 0; }
    SEC("tc") int in_a_callee(struct __sk_buff *skb) { return stamp(skb); }
    SEC("tc") int in_a_tail_call(struct __sk_buff *skb) { bpf_tail_call(skb, &next, 0); return 1; }
    SEC("tc") int in_a_helper(struct __sk_buff *skb) { return skb->len > 50 && bpf_skb_set_tstamp(skb, 7, 1); }
    SEC("tc") int reads_wire_len(struct __sk_buff *skb) { return skb->wire_len; }
    SEC("tc") int relocated_store(struct __sk_buff___few *skb) { skb->priority = bpf_skb_load_bytes(skb, 55, &count, 1) == 0; return 0; }
    SEC("tc") int relocated_load(struct __sk_buff___few *skb) { return skb->wire_len; }`),
  );

  test.each([
    'reads',
    'marks',
    'sets_a_byte',
    'in_a_callee',
    'in_a_tail_call',
    'in_a_helper',
    'reads_wire_len',
    'relocated_store',
    'relocated_load',
  ])('%s', (name) => {
    const program = touching.load({ programs: [name] }).programs[name];
    for (const size of [42, 42, 60, 1000]) {
      const data = Uint8Array.from({ length: size }, (_, index) => dnsQuery()[index] ?? index);
      const [plain, asked] = [{ data }, { data, ctx: {} }].map((input) => ({ ...program.run(input), durationNs: 0 }));
      expect(plain).toEqual(asked);
    }
  });
});

describe('contexts go by their C names', () => {
  test('cgroup_skb', () =>
    expect([7, 8].map((mark) => programs.in_cgroup.run({ ctx: { mark } }).retval)).toEqual([1, 0]));

  test('a cgroup_skb program sees its packet, or is refused where the kernel would hide it', () => {
    const spec = openSpec(
      cFile(`SEC("cgroup_skb/ingress") int is_udp(struct __sk_buff *skb) {
        __u8 *ip = (void *)(long)skb->data;
        return ip + 20 <= (__u8 *)(long)skb->data_end && ip[9] == 17;
      }`),
    );
    const run = (options = {}) => spec.load(options).programs.is_udp.run({ data: dnsQuery() }).retval;
    if (cgroupsSeePackets()) expect(run()).toBe(1);
    else expect(run).toThrow('every packet would look too short');
    expect(run({ types: { is_udp: 'lwt_in' } })).toBe(1);
    if (/^6\.18\./.test(kernelInfo().release)) expect(cgroupsSeePackets()).toBe(true);
  });

  test('a flow dissector gives its keys', () => {
    expect(programs.dissect.run({ data: dnsQuery(), ctx: { flags: 1 } })).toMatchObject({
      retval: 1,
      data: dnsQuery(),
      ctx: { nhoff: 14, thoff: 34, ip_proto: 17, dport: 53, n_proto: 0x0800 },
    });
  });

  test('sk_lookup', () => {
    const ctx = { local_ip4: '10.0.0.1', local_port: 80, remote_port: 4000 };
    expect([ctx, { ...ctx, protocol: 17 }, undefined].map((ctx) => programs.steer.run({ ctx }).retval)).toEqual([
      1, 0, 0,
    ]);
  });

  test('raw_tp', () => expect(programs.add_args.run({ ctx: { args: [40, 2n] } }).retval).toBe(42));

  test("a syscall program's changes come back, and leave the caller's object alone", () => {
    const ctx = { value: 21 };
    expect([programs.double_it.run({ ctx }).ctx, ctx]).toEqual([{ value: 42, doubled: 42n }, { value: 21 }]);
  });

  test('netfilter, where the kernel has it', () => {
    const netfilter = openSpec(
      cFile(`${GPL}
        struct nf_hook_state { __u8 hook, pf; } __attribute__((preserve_access_index));
        struct sk_buff { unsigned int len; } __attribute__((preserve_access_index));
        struct bpf_nf_ctx { struct nf_hook_state *state; struct sk_buff *skb; } __attribute__((preserve_access_index));
        __u32 seen[3];
        SEC("netfilter") int filter(struct bpf_nf_ctx *ctx) {
          seen[0] = ctx->state->hook, seen[1] = ctx->state->pf, seen[2] = ctx->skb->len;
          return 1;
        }`),
    );
    if (kernelBtf()!.find('bpf_nf_ctx', 'struct') === undefined)
      return expect(() => netfilter.load()).toThrow(VerifierError);
    const { programs, variables } = netfilter.load();
    expect([programs.filter.run().retval, variables.seen.get()]).toEqual([1, [3, 2, 28]]);
    programs.filter.run({ data: dnsQuery(), ctx: { hook: 1 } });
    expect(variables.seen).toHold([1, 2, 28]);
    expect(() => programs.filter.run({ data: dnsQuery() })).toThrow(/no IP header at byte 0/);
  });
});

describe('repeat', () => {
  test.each(['relabel', 'add_args', 'double_it'])('runs %s three times', (name) => {
    const bpf = load(name);
    bpf.programs[name].run({ repeat: 3 });
    expect(bpf.variables.runs).toHold(3);
  });
});

describe('input that cannot be run is named', () => {
  test.each([
    ['in_tc', { ctx: { len: 64 } }, /ctx\.len cannot be set.*mark/],
    ['in_tc', { ctx: { mrak: 1 } }, /ctx\.mrak.*Did you mean mark/],
    ['in_tc', { ctx: { mark: -1 } }, /ctx\.mark.*out of range/],
    ['in_tc', { ctx: { ifindex: 9999 } }, /ifindex is 9999/],
    ['in_tc', { ctx: { wire_len: 10 } }, /wire_len/],
    ['in_tc', { data: new Uint8Array(5) }, /5 bytes.*14/],
    ['in_tc', { data: new Uint8Array(0) }, /0 bytes.*14/],
    ['in_tc', { data: new Uint8Array(200_000) }, /200000 bytes.*3712/],
    ['in_tc', { data: 'packet' }, /data takes a Uint8Array/],
    ['in_tc', { dat: 1 }, /no option dat.*data/],
    ['in_tc', { repeat: 0 }, /repeat/],
    ['in_tc', dnsQuery(), /object of options/],
    ['in_xdp', { data: new Uint8Array(100_000) }, /100000 bytes.*73152/],
    ['in_xdp', { ctx: { data_end: 1 } }, /data_end/],
    ['in_xdp', { ctx: { ingress_ifindex: 9999 } }, /ingress_ifindex is 9999/],
    ['in_xdp', { ctx: { ingress_ifindex: 1, rx_queue_index: 77 } }, /rx_queue_index 77/],
    ['in_xdp', { meta: new Uint8Array(3) }, /multiple of 4/],
    ['steer', { data: dnsQuery() }, /takes no data/],
    ['steer', { ctx: { family: 1 } }, /family/],
    ['add_args', { ctx: { args: Array(13).fill(0) } }, /13 elements/],
  ])('%s, case %#', (name, input, message) => expect(() => programs[name].run(input)).toThrow(message));

  test('an IPv4 frame of 20 bytes, where the kernel refuses one', () => {
    const data = hex('020000000002 020000000001 0800 450000000000');
    let outcome;
    try {
      outcome = programs.in_tc.run({ data }).retval;
    } catch (error) {
      outcome = error.message;
    }
    expect([
      20,
      'Cannot run in_tc(): data has 20 bytes, and the kernel takes no IPv4 frame of fewer than 34.',
    ]).toContain(outcome);
  });

  test('a type that nothing can run', () => {
    const { redirect } = openSpec(cFile('SEC("lwt_seg6local") int redirect(void *skb) { return 0; }')).load().programs;
    expect(() => redirect.run()).toThrow(/it is a lwt_seg6local program, and the kernel cannot test-run that type/);
  });

  test("at the user's line", () => {
    expect(thrownBy(() => programs.in_tc.run({ repeat: 0 })).stack.split('\n    at ')[1]).toContain('run.test.ts');
  });
});
