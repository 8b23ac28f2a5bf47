/* A small router whose steps hand one struct of pointers to each other. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

struct settings { __u16 mtu; };
struct counters { __u64 forwarded, expired, oversized; };
struct next_hop { __u8 mac[ETH_ALEN]; };

/* All that is known about the packet so far. */
struct journey {
	struct xdp_md *frame;
	struct ethhdr *eth;
	struct iphdr *ip;
	void *end;
	const struct settings *settings;
	struct counters *counters;
	struct next_hop *hop;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 256);
	__type(key, __be32);
	__type(value, struct next_hop);
} routes SEC(".maps");

struct settings settings = { .mtu = 1500 };
struct counters counters;

static __always_inline int parse(struct journey *journey)
{
	journey->eth = (void *)(long)journey->frame->data;
	journey->end = (void *)(long)journey->frame->data_end;
	journey->ip = (void *)(journey->eth + 1);
	if ((void *)(journey->ip + 1) > journey->end)
		return -1;
	return journey->eth->h_proto == bpf_htons(ETH_P_IP) ? 0 : -1;
}

/* Counts on parse() for the bounds of the header. */
static __always_inline int admit(struct journey *journey)
{
	if (journey->ip->ttl <= 1) {
		journey->counters->expired++;
		return -1;
	}
	if (bpf_ntohs(journey->ip->tot_len) > journey->settings->mtu) {
		journey->counters->oversized++;
		return -1;
	}
	return 0;
}

static __always_inline int find_hop(struct journey *journey)
{
	__be32 address = journey->ip->daddr;

	journey->hop = bpf_map_lookup_elem(&routes, &address);
	return journey->hop ? 0 : -1;
}

static __always_inline void forward(struct journey *journey)
{
	__u32 sum = journey->ip->check + bpf_htons(0x0100);

	journey->ip->check = sum + (sum >= 0xffff);
	journey->ip->ttl--;
	__builtin_memcpy(journey->eth->h_dest, journey->hop->mac, ETH_ALEN);
	journey->counters->forwarded++;
}

SEC("xdp") int route(struct xdp_md *ctx)
{
	struct journey journey = { .frame = ctx, .settings = &settings, .counters = &counters };

	if (parse(&journey))
		return XDP_PASS;
	if (admit(&journey))
		return XDP_DROP;
	if (find_hop(&journey))
		return XDP_PASS;
	forward(&journey);
	return XDP_TX;
}
