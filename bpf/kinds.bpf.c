/* One program of each type that the kernel can test-run. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

__u32 runs;

#define LENGTH(section, name) SEC(section) int name(struct __sk_buff *skb) { return skb->len; }
LENGTH("tc", in_tc)
LENGTH("tcx/ingress", in_tcx)
LENGTH("tc/egress", in_tc_egress)
LENGTH("classifier/foo", in_classifier)
LENGTH("action", in_action)
LENGTH("socket", in_socket)
LENGTH("socket1", in_socket1)
LENGTH("lwt_in", in_lwt_in)
LENGTH("lwt_out", in_lwt_out)
LENGTH("lwt_xmit", in_lwt_xmit)
LENGTH("?tc", in_optional)

SEC("cgroup_skb/ingress") int in_cgroup(struct __sk_buff *skb) { return skb->mark == 7; }

SEC("xdp") int in_xdp(struct xdp_md *ctx) { return ctx->data_end - ctx->data; }
SEC("xdp/foo") int in_xdp_foo(struct xdp_md *ctx) { return ctx->data_end - ctx->data; }
SEC("xdp") int meta_size(struct xdp_md *ctx) { return ctx->data - ctx->data_meta; }
SEC("xdp.frags") int whole_size(struct xdp_md *ctx) { return bpf_xdp_get_buff_len(ctx); }

SEC("xdp") int grow_xdp(struct xdp_md *ctx)
{
	runs++;
	return bpf_xdp_adjust_tail(ctx, 2000);
}

SEC("tc") int grow_tc(struct __sk_buff *skb)
{
	runs++;
	return bpf_skb_change_tail(skb, skb->len + 2000, 0);
}

SEC("tc") int relabel(struct __sk_buff *skb)
{
	runs++;
	skb->mark += skb->priority;
	skb->cb[1] = skb->cb[0] + 1;
	return -1;
}

SEC("tc") unsigned int all_ones(struct __sk_buff *skb) { return -1; }

SEC("flow_dissector") int dissect(struct __sk_buff *skb)
{
	struct bpf_flow_keys *keys = skb->flow_keys;

	keys->ip_proto = 17;
	keys->dport = __builtin_bswap16(53);
	keys->thoff = keys->nhoff + 20;
	return keys->flags;
}

SEC("sk_lookup") int steer(struct bpf_sk_lookup *ctx)
{
	return ctx->local_port == 80 && ctx->remote_port == __builtin_bswap16(4000) && ctx->protocol == 6 &&
	       ctx->local_ip4 == __builtin_bswap32(0x0a000001);
}

SEC("raw_tp/sys_enter") int add_args(struct bpf_raw_tracepoint_args *ctx)
{
	runs++;
	return ctx->args[0] + ctx->args[1];
}

struct request { __u32 value; __u64 doubled; };

SEC("syscall") int double_it(struct request *request)
{
	runs++;
	request->doubled = request->value *= 2;
	return 0;
}
