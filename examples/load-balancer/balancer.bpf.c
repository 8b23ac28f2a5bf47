/* Sends each flow to a service on to one of its backends, inside a second IPv4 header. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "GPL";

#define IS_FRAGMENT 0x3fff

struct service { __be32 address; __be16 port; __u16 protocol; };
struct pool { __u32 first, count; };
struct backend { __be32 address; __u8 mac[ETH_ALEN]; };
struct ports { __be16 source, dest; };

enum reason { EXPIRED = 1, NO_BACKEND };
struct drop { __be32 client; enum reason reason; };

const volatile __be32 own_address;

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 64);
	__type(key, struct service);
	__type(value, struct pool);
} services SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 64);
	__type(key, __u32);
	__type(value, struct backend);
} backends SEC(".maps");

/* Packets, by backend. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 64);
	__type(key, __u32);
	__type(value, __u64);
} forwarded SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 16);
} drops SEC(".maps");

static void set_checksum(struct iphdr *ip)
{
	ip->check = 0;
	__u32 sum = bpf_csum_diff(0, 0, (__be32 *)ip, sizeof(*ip), 0);
	sum = (sum & 0xffff) + (sum >> 16);
	ip->check = ~(sum + (sum >> 16));
}

static int drop(const struct iphdr *ip, enum reason reason)
{
	struct drop record = { ip->saddr, reason };

	bpf_ringbuf_output(&drops, &record, sizeof(record), 0);
	return XDP_DROP;
}

static int encapsulate(struct xdp_md *ctx, const struct backend *backend)
{
	if (bpf_xdp_adjust_head(ctx, -(int)sizeof(struct iphdr)))
		return XDP_ABORTED;

	struct ethhdr *eth = (void *)(long)ctx->data;
	struct ethhdr *old = (void *)eth + sizeof(struct iphdr);
	struct iphdr *outer = (void *)(eth + 1), *inner = outer + 1;

	if ((void *)(inner + 1) > (void *)(long)ctx->data_end)
		return XDP_ABORTED;
	__builtin_memcpy(eth->h_source, old->h_dest, ETH_ALEN);
	__builtin_memcpy(eth->h_dest, backend->mac, ETH_ALEN);
	eth->h_proto = bpf_htons(ETH_P_IP);
	*outer = (struct iphdr){
		.version = 4,
		.ihl = 5,
		.tot_len = bpf_htons(bpf_ntohs(inner->tot_len) + sizeof(*outer)),
		.ttl = 64,
		.protocol = IPPROTO_IPIP,
		.saddr = own_address,
		.daddr = backend->address,
	};
	inner->ttl--;
	set_checksum(inner);
	set_checksum(outer);
	return XDP_TX;
}

SEC("xdp") int balance(struct xdp_md *ctx)
{
	struct ethhdr *eth = (void *)(long)ctx->data;
	struct iphdr *ip = (void *)(eth + 1);
	struct ports *ports = (void *)(ip + 1);

	if ((void *)(ports + 1) > (void *)(long)ctx->data_end || eth->h_proto != bpf_htons(ETH_P_IP))
		return XDP_PASS;
	if (ip->ihl != 5 || ip->frag_off & bpf_htons(IS_FRAGMENT))
		return XDP_PASS;

	struct service service = { ip->daddr, ports->dest, ip->protocol };
	struct pool *pool = bpf_map_lookup_elem(&services, &service);

	if (!pool)
		return XDP_PASS;
	if (ip->ttl <= 1)
		return drop(ip, EXPIRED);
	if (!pool->count)
		return drop(ip, NO_BACKEND);

	__u32 index = pool->first + (bpf_ntohl(ip->saddr) + bpf_ntohs(ports->source)) % pool->count;
	struct backend *backend = bpf_map_lookup_elem(&backends, &index);
	__u64 *count = bpf_map_lookup_elem(&forwarded, &index);

	if (!backend || !count)
		return drop(ip, NO_BACKEND);
	*count += 1;
	bpf_printk("%pI4 goes to %pI4", &ip->saddr, &backend->address);
	return encapsulate(ctx, backend);
}
