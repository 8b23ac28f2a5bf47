/* A program of each type that takes a packet. Each sets `found` for one value of four of its bytes. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_endian.h>

char LICENSE[] SEC("license") = "GPL";

__u32 found;

#define JUDGE(word) ({ found = (word) == bpf_htonl(0x5eed1e55); })

#define DIRECT(section, name, context, offset, verdict) \
	SEC(section) int name(struct context *ctx) \
	{ \
		__u32 *word = (void *)(long)ctx->data + offset; \
		found = 0; \
		if ((void *)(word + 1) <= (void *)(long)ctx->data_end) \
			JUDGE(*word); \
		return verdict; \
	}

#define LOADING(section, name, offset, verdict) \
	SEC(section) int name(struct __sk_buff *ctx) \
	{ \
		__u32 word = 0; \
		bpf_skb_load_bytes(ctx, offset, &word, sizeof(word)); \
		JUDGE(word); \
		return verdict; \
	}

DIRECT("xdp", on_xdp, xdp_md, 42, XDP_PASS)
DIRECT("xdp/devmap", on_devmap, xdp_md, 42, XDP_PASS)
DIRECT("xdp/cpumap", on_cpumap, xdp_md, 42, XDP_PASS)
DIRECT("tc", on_tc, __sk_buff, 42, 0)
DIRECT("flow_dissector", on_flow_dissector, __sk_buff, 42, BPF_OK)
DIRECT("lwt_in", on_lwt_in, __sk_buff, 28, BPF_OK)
DIRECT("lwt_xmit", on_lwt_xmit, __sk_buff, 28, BPF_OK)
LOADING("socket", on_socket, 28, 0)
LOADING("cgroup_skb/ingress", on_cgroup_skb, 28, 1)
DIRECT("sk_msg", on_sk_msg, sk_msg_md, 2, SK_PASS)
DIRECT("sk_skb/stream_verdict", on_sk_skb, __sk_buff, 2, SK_PASS)
DIRECT("sk_reuseport", on_sk_reuseport, sk_reuseport_md, 8, SK_PASS)

/* Reading its packet takes kfuncs. */
SEC("netfilter") int on_netfilter(void *ctx) { return 1; }

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} stages SEC(".maps");

SEC("xdp") int dispatch(struct xdp_md *ctx)
{
	bpf_tail_call(ctx, &stages, 0);
	return XDP_DROP;
}
