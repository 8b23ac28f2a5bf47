/* Drops UDP over IPv4 to the ports in `blocked`. With -DOLD it has a fault: it takes the IP header to have no options. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/udp.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_endian.h>

#define FRAGMENT_OFFSET 0x1fff

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 64);
	__type(key, __be16);
	__type(value, __u64);
} blocked SEC(".maps");

SEC("xdp") int filter(struct xdp_md *ctx)
{
	void *end = (void *)(long)ctx->data_end;
	struct ethhdr *eth = (void *)(long)ctx->data;
	struct iphdr *ip = (void *)(eth + 1);

	if ((void *)(ip + 1) > end || eth->h_proto != bpf_htons(ETH_P_IP))
		return XDP_PASS;
	if (ip->protocol != IPPROTO_UDP || bpf_ntohs(ip->frag_off) & FRAGMENT_OFFSET)
		return XDP_PASS;
#ifdef OLD
	struct udphdr *udp = (void *)(ip + 1);
#else
	struct udphdr *udp = (void *)ip + ip->ihl * 4;
#endif
	if ((void *)(udp + 1) > end)
		return XDP_DROP;
	__be16 port = udp->dest;
	__u64 *drops = bpf_map_lookup_elem(&blocked, &port);

	if (!drops)
		return XDP_PASS;
	__sync_fetch_and_add(drops, 1);
	return XDP_DROP;
}
