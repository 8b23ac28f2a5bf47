/* Each program returns XDP_ABORTED, which is 0, only behind something that chance does not find. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/udp.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_endian.h>

char LICENSE[] SEC("license") = "GPL";

struct request {
	struct ethhdr eth;
	struct iphdr ip;
	struct udphdr udp;
	__u32 word;
} __attribute__((packed));

struct service { __be32 address; __be16 port; __u16 unused; };

#define MAP(name, kind, size, key_type) struct { \
	__uint(type, BPF_MAP_TYPE_##kind); __uint(max_entries, size); __type(key, key_type); __type(value, __u32); \
} name SEC(".maps")

MAP(services, HASH, 16, struct service);
MAP(ports, ARRAY, 1 << 16, __u32);
MAP(servers, ARRAY, 1 << 18, __u32);
MAP(sessions, HASH, 1024, __be32);
MAP(recent, LRU_HASH, 8, __be32);

struct prefix { __u32 length; __be32 address; };
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(max_entries, 16);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct prefix);
	__type(value, __u32);
} routes SEC(".maps");

struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 4096); } events SEC(".maps");

__u32 packets;

static struct request *request_in(struct xdp_md *ctx)
{
	struct request *request = (void *)(long)ctx->data;

	if ((void *)(request + 1) > (void *)(long)ctx->data_end || request->eth.h_proto != bpf_htons(ETH_P_IP))
		return 0;
	return request->ip.protocol == 17 ? request : 0;
}

#define PROGRAM(name) \
	static int name##_verdict(struct request *request); \
	SEC("xdp") int name(struct xdp_md *ctx) \
	{ \
		struct request *request = request_in(ctx); \
		return request ? name##_verdict(request) : XDP_PASS; \
	} \
	static int name##_verdict(struct request *request)

PROGRAM(big_endian) { return request->udp.dest == bpf_htons(7777) && bpf_ntohl(request->word) == 0x5eed1e55 ? 0 : XDP_DROP; }
PROGRAM(little_endian) { return request->word == 0x5eed1e55 ? 0 : XDP_DROP; }

PROGRAM(by_switch)
{
	switch (bpf_ntohl(request->word)) {
	case 0x11223344: return XDP_TX;
	case 0x7badcafe: return 0;
	default: return XDP_DROP;
	}
}

PROGRAM(by_key)
{
	struct service service = { request->ip.daddr, request->udp.dest };

	return bpf_map_lookup_elem(&services, &service) ? 0 : XDP_DROP;
}

PROGRAM(by_index)
{
	__u32 port = bpf_ntohs(request->udp.source), *rule = bpf_map_lookup_elem(&ports, &port);

	return rule && *rule ? 0 : XDP_DROP;
}

PROGRAM(by_prefix)
{
	struct prefix prefix = { 32, request->ip.saddr };

	return bpf_map_lookup_elem(&routes, &prefix) ? 0 : XDP_DROP;
}

/* A session must be opened before it is closed. */
PROGRAM(in_two_steps)
{
	__u32 source = request->ip.saddr, one = 1;

	if (request->word == 0x09e409e4)
		bpf_map_update_elem(&sessions, &source, &one, BPF_ANY);
	return bpf_map_lookup_elem(&sessions, &source) && request->word == 0xc105ec10 ? 0 : XDP_DROP;
}

/* Changes all that it can, and gives the number of packets so far. */
PROGRAM(busy)
{
	__u32 source = request->ip.saddr, port = request->udp.source, *count = bpf_map_lookup_elem(&ports, &port);
	struct prefix prefix = { 32, source };

	if (count)
		++*count;
	if ((count = bpf_map_lookup_elem(&routes, &prefix)))
		++*count;
	bpf_map_update_elem(&sessions, &source, &port, BPF_ANY);
	bpf_map_update_elem(&recent, &source, &port, BPF_ANY);
	bpf_ringbuf_output(&events, &source, sizeof(source), 0);
	bpf_printk("from %x", source);
	return ++packets;
}

PROGRAM(by_chance) { return bpf_get_prandom_u32() % 4096 ? XDP_DROP : 0; }

static int quota(void) { return 0; }
PROGRAM(by_quota) { return request->word == quota() + 0x01020304 ? 0 : XDP_DROP; }

PROGRAM(by_huge_index)
{
	__u32 id = bpf_ntohl(request->word), *server = bpf_map_lookup_elem(&servers, &id);

	return server && *server ? 0 : XDP_DROP;
}

SEC("xdp") int by_length(struct xdp_md *ctx) { return ctx->data_end - ctx->data == 1777 ? 0 : XDP_DROP; }

/* Only the twentieth packet since the start is told apart. */
PROGRAM(by_count)
{
	if (++packets != 20)
		return XDP_DROP;
	return XDP_TX;
}

struct { __uint(type, BPF_MAP_TYPE_BLOOM_FILTER); __uint(max_entries, 16); __type(value, __u32); } sources SEC(".maps");

PROGRAM(remembers)
{
	__u32 source = request->ip.saddr;

	bpf_map_push_elem(&sources, &source, BPF_ANY);
	return XDP_PASS;
}
