/* Subprograms with each kind of parameter and result. They are weak, so an object keeps them as they are written. */
#include <stdbool.h>
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#define KEPT __attribute__((weak, noinline, visibility("hidden")))

enum mode { QUIET, LOUD };
struct flow { __be32 address; __be16 port; __u8 flag : 1, level : 3; char name[6]; };

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 2);
	__type(key, __u32);
	__type(value, struct flow);
} flows SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 2);
	__type(key, __u16);
	__type(value, __u64);
} ports SEC(".maps");

KEPT int scalars(__s8 small, __u16 port, __s64 wide, bool flag, enum mode mode) { return 0; }
KEPT int pointers(struct flow *flow, __u32 *count, const char *text, void *other, __u16 (*pair)[2]) { return 0; }
KEPT int with_map(void *map) { return 0; }
KEPT int edit(struct flow *flow) { return 0; }
KEPT int inspect(const struct flow *flow) { return 0; }
KEPT int note(void *ctx, int n) { return n; }
KEPT int see_skb(struct __sk_buff *skb) { return 0; }
KEPT int see_xdp(struct xdp_md *ctx) { return 0; }
KEPT __s8 narrow(void) { return 0; }
KEPT __u64 broad(void) { return 0; }

struct flow kept;
__s64 narrow_result;
__u64 broad_result;

SEC("tc") int pass_scalars(struct __sk_buff *skb) { return scalars(-3, 65535, -(1LL << 40), true, LOUD); }

SEC("tc") int pass_pointers(struct __sk_buff *skb)
{
	struct flow flow = { __builtin_bswap32(0x0a000001), __builtin_bswap16(80), 1, 5, "web" };
	__u16 pair[2] = { 1, 2 };
	__u32 count = 9;

	if (skb->mark)
		return pointers(0, 0, 0, 0, 0);
	pointers(&flow, &count, "hello", &pair, &pair);
	flow.port = 0;
	return count;
}

SEC("tc") int pass_map(struct __sk_buff *skb) { return with_map(skb->mark ? (void *)&flows : (void *)&ports); }

SEC("tc") int edit_stack(struct __sk_buff *skb)
{
	struct flow flow = { 1, 2, 1, 5, "old" };
	int result = edit(&flow);

	kept = flow;
	return result + inspect(&flow);
}

SEC("tc") int edit_unset(struct __sk_buff *skb)
{
	struct flow flow;

	return edit(&flow);
}

SEC("tc") int edit_value(struct __sk_buff *skb)
{
	__u32 key = skb->mark;

	return edit(bpf_map_lookup_elem(&flows, &key));
}

SEC("xdp") int edit_packet(struct xdp_md *ctx)
{
	struct flow *flow = (void *)(long)ctx->data;

	if ((void *)(flow + 1) > (void *)(long)ctx->data_end)
		return -1;
	return edit(flow) + flow->name[5];
}

__u8 mac[6];
KEPT int fill(__u8 *mac) { return 0; }
SEC("tc") int fill_mac(struct __sk_buff *skb) { return fill(mac); }

SEC("tc") int results(struct __sk_buff *skb)
{
	narrow_result = narrow();
	broad_result = broad();
	return 0;
}

static __noinline int shared(struct __sk_buff *skb) { return see_skb(skb) + skb->len; }
SEC("tc") int from_tc(struct __sk_buff *skb) { return shared(skb); }
SEC("socket") int from_socket(struct __sk_buff *skb) { return shared(skb); }
SEC("lwt_in") int from_lwt(struct __sk_buff *skb) { return shared(skb); }
SEC("flow_dissector") int from_dissector(struct __sk_buff *skb) { return see_skb(skb); }
SEC("xdp.frags") int from_xdp(struct xdp_md *ctx) { return see_xdp(ctx); }

SEC("tc") int note_tc(struct __sk_buff *skb) { return note(0, 1); }
SEC("xdp") int note_xdp(struct xdp_md *ctx) { return note(0, 2); }
SEC("raw_tp/sys_enter") int note_raw(void *ctx) { return note(0, 3); }
