import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { GPL, cFile, dnsQuery } from '../../support/bpf.js';

skipIfIncapable();

const { programs } = openSpec(
  cFile(`${GPL}
SEC("tc") int marks(struct __sk_buff *skb) { skb->mark += 10; return skb->len; }
SEC("tc") int grows(struct __sk_buff *skb) { return bpf_skb_change_tail(skb, skb->len + 100, 0); }
SEC("xdp") int trims(struct xdp_md *xdp) { bpf_xdp_adjust_tail(xdp, -2); return XDP_PASS; }
SEC("socket") int protocol(struct __sk_buff *skb) { return __builtin_bswap16(skb->protocol); }
SEC("flow_dissector") int dissects(struct __sk_buff *skb) { skb->flow_keys->ip_proto = 6; return BPF_OK; }
SEC("sk_lookup") int looks_up(struct bpf_sk_lookup *lookup) { return lookup->local_port == 80; }
SEC("cgroup/connect4") int moves(struct bpf_sock_addr *to) { to->user_ip4 += 1; return 1; }
struct event { __u64 common; __u32 __data_loc_name; };
SEC("tp") int initial(struct event *event)
{
	char first = 0;

	bpf_probe_read_kernel(&first, 1, (void *)event + (event->__data_loc_name & 0xffff));
	return first;
}`),
).load();

test.each([
  { first: 'marks', input: {}, second: 'marks', result: { ctx: { mark: 20 } } },
  { first: 'grows', input: { data: dnsQuery() }, second: 'marks', result: { retval: 142 } },
  { first: 'trims', input: { data: dnsQuery() }, second: 'marks', result: { retval: 40 } },
  { first: 'marks', input: {}, second: 'trims', result: { retval: 2 } },
  { first: 'protocol', input: {}, second: 'protocol', result: { retval: 0x0800 } },
  { first: 'dissects', input: {}, second: 'dissects', result: { ctx: { ip_proto: 6 } } },
  { first: 'looks_up', input: { ctx: { local_port: 80 } }, second: 'looks_up', result: { retval: 1 } },
  { first: 'moves', input: { ctx: { user_ip4: 1 } }, second: 'moves', result: { ctx: { user_ip4: 3 } } },
  { first: 'initial', input: { ctx: { name: 'A' } }, second: 'initial', result: { retval: 65 } },
])('the result of $first is an input of $second', ({ first, input, second, result }) => {
  expect(programs[second]!.run(programs[first]!.run(input))).toMatchObject(result);
});

test('a misspelt field in a changed result is refused', () => {
  const result = programs.marks.run();

  expect(() => programs.marks.run({ ...result, ctx: { ...result.ctx, makr: 1 } })).toThrow(/makr/);
});
