/* Drops IPv4 packets whose source is in a list of rules. The verifier may follow each round of the loop. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <bpf/bpf_helpers.h>

#define MAX_RULES 256

const volatile __u32 rule_count = 16;
__be32 blocked[MAX_RULES];

SEC("xdp") int filter(struct xdp_md *ctx)
{
	struct iphdr *ip = (void *)(long)ctx->data + sizeof(struct ethhdr);

	if ((void *)(ip + 1) > (void *)(long)ctx->data_end)
		return XDP_PASS;
	for (__u32 i = 0; i < rule_count && i < MAX_RULES; i++)
		if (blocked[i] == ip->saddr)
			return XDP_DROP;
	return XDP_PASS;
}
