import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { eth, ipv4, packet, udp, vlan } from '../../../src/packet/index.js';
import { cFile } from '../../support/bpf.js';

skipIfIncapable();

const spec = openSpec(
  cFile(`#include <bpf/bpf_endian.h>
SEC("tc") int tci_of(struct __sk_buff *skb) { return skb->vlan_present ? skb->vlan_tci : -1; }
SEC("tcx/ingress") int protocol_of(struct __sk_buff *skb) { return bpf_ntohs(skb->vlan_proto); }
SEC("tc") int push(struct __sk_buff *skb) { return bpf_skb_vlan_push(skb, bpf_htons(0x8100), 7); }
SEC("action") int pop(struct __sk_buff *skb) { return bpf_skb_vlan_pop(skb); }

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, __u32); __array(values, int (void *));
} next SEC(".maps") = { .values = { (void *)push } };

SEC("tc") int hand_on(struct __sk_buff *skb) { bpf_tail_call(skb, &next, 0); return -1; }`),
);
const { programs } = spec.load();
const tagged = (...ids: number[]) => packet(eth(), ...ids.map((id) => vlan({ id })), ipv4(), udp());
const data = tagged();

test.each([
  { ctx: {}, tci: -1 },
  { ctx: { vlan_tci: 0 }, tci: 0 },
  { ctx: { vlan_tci: 0xa007, mark: 1 }, tci: 0xa007 },
])('with $ctx, a program finds $tci in the fields', ({ ctx, tci }) => {
  expect(programs.tci_of.run({ data, ctx }).retval).toBe(tci);
});

test.each([
  { given: undefined, protocol: 0x8100 },
  { given: 0x88a8, protocol: 0x88a8 },
  { given: 0xa888, protocol: 0x88a8 },
])('vlan_proto $given is $protocol in network order', ({ given, protocol }) => {
  expect(programs.protocol_of.run({ ctx: { vlan_tci: 1, vlan_proto: given } }).retval).toBe(protocol);
});

test.each([
  { name: 'tci_of', given: [], field: 5, wire: [5] },
  { name: 'push', given: [], field: undefined, wire: [7] },
  { name: 'push', given: [], field: 5, wire: [7, 5] },
  { name: 'hand_on', given: [], field: undefined, wire: [7] },
  { name: 'pop', given: [], field: 5, wire: [] },
  { name: 'pop', given: [6], field: 5, wire: [6] },
  { name: 'pop', given: [5, 6], field: undefined, wire: [6] },
])('$name with tags $given in the frame and $field in the fields leaves $wire', ({ name, given, field, wire }) => {
  const result = programs[name]!.run({ data: tagged(...given), ctx: { vlan_tci: field } });

  expect(result.data).toEqualPacket(tagged(...wire));
});

describe('a tail call into another collection shows the tag that is pushed there', () => {
  const entry = openSpec(
    cFile(`struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, 1); __type(key, __u32); __type(value, __u32); } next SEC(".maps");
SEC("tc") int jump(struct __sk_buff *skb) { bpf_tail_call(skb, &next, 0); return -1; }`),
  );

  test('through an array of its own', () => {
    const own = entry.load();
    expect(own.programs.jump.run({ data }).data).toEqualPacket(data);

    own.maps.next.set(0, programs.push);

    expect(own.programs.jump.run({ data }).data).toEqualPacket(tagged(7));
  });

  test('through a shared array', () => {
    const { jump } = entry.load({ maps: { next: spec.load().maps.next } }).programs;

    expect(jump.run({ data }).data).toEqualPacket(tagged(7));
  });
});

test('a repeat does not get the tag again', () => {
  expect(programs.tci_of.run({ data, ctx: { vlan_tci: 5 }, repeat: 3 }).data).toEqualPacket(tagged(5));
});

test('a mock sees the tag', () => {
  const { programs, mocks } = spec.load({ programs: ['pop'], spy: ['bpf_skb_vlan_pop'] });

  programs.pop.run({ ctx: { vlan_tci: 5 } });

  expect(mocks.bpf_skb_vlan_pop.mock.calls[0]![0]).toMatchObject({ vlan_present: 1, vlan_tci: 5 });
});

test('benchmark() takes a tag', () => {
  expect(programs.tci_of.benchmark({ ctx: { vlan_tci: 5 }, runs: 4 }).retval).toBe(5);
});

test.each([
  [{ vlan_tci: 65536 }, /ctx.vlan_tci: .*out of range/],
  [{ vlan_proto: 0x0800 }, /must be 0x8100/],
])('%o is refused', (ctx, message) => {
  expect(() => programs.tci_of.run({ ctx })).toThrow(message);
});
