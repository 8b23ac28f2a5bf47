/*
 * Ten parsers with one planted bug each, of the kinds that real ones have. Each returns XDP_ABORTED where its bug shows.
 * The same C is built for BPF and, with host.c, for libFuzzer.
 */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/tcp.h>
#include <linux/udp.h>
#include <bpf/bpf_endian.h>

#ifdef __bpf__
#include <bpf/bpf_helpers.h>
#define PARSER(name) \
	static __always_inline int parse_##name(void *at, void *end); \
	SEC("xdp") int name(struct xdp_md *ctx) { return parse_##name((void *)(long)ctx->data, (void *)(long)ctx->data_end); } \
	static __always_inline int parse_##name(void *at, void *end)

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1024);
	__type(key, __u64);
	__type(value, __u32);
} flows SEC(".maps");
#endif

/* Declares `name` as the next header, or passes a packet that is too short for it. */
#define TAKE(type, name) \
	type *name = at; \
	if ((at = name + 1) > end) \
		return XDP_PASS

#define TAKE_IPV4(name, wanted) \
	TAKE(struct iphdr, name); \
	if (name->ihl < 5 || name->protocol != (wanted)) \
		return XDP_PASS; \
	at = (void *)name + name->ihl * 4

#define TAKE_ETH(name, wanted) \
	TAKE(struct ethhdr, name); \
	if (name->h_proto != bpf_htons(wanted)) \
		return XDP_PASS

struct option { __u8 kind, length, first; };
struct tag { __be16 tci, proto; };
struct extension { __u8 next, length, rest[6]; };
struct vxlan { __be32 flags, vni; };
struct arp { __be16 hardware, protocol; __u8 hardware_length, protocol_length; __be16 operation; };
struct dns { __be16 id, flags, questions, answers, authorities, others; };
struct icmp { __u8 type, code; __be16 checksum, unused, mtu; };
struct label { __u8 length, next; };

/* A window scale is clamped only if no timestamps came before it. */
PARSER(tcp_option_list)
{
	TAKE_ETH(eth, ETH_P_IP);
	TAKE_IPV4(ip, IPPROTO_TCP);
	TAKE(struct tcphdr, tcp);
	int left = tcp->doff * 4 - (int)sizeof(*tcp), stamped = 0;

	for (int i = 0; i < 4 && tcp->syn && left > 0; i++) {
		struct option *option = at;

		if ((void *)(option + 1) > end || option->kind == 0)
			break;
		int length = option->kind == 1 ? 1 : option->length & 63;

		if (option->kind == 8 && length == 10)
			stamped = 1;
		if (option->kind == 3 && length == 3 && option->first > 14)
			return stamped ? XDP_ABORTED : XDP_DROP;
		at += length;
		left -= length;
	}
	return XDP_PASS;
}

/* A source route whose pointer is one past its end is taken for one with hops to go. */
PARSER(ip_option_pointer)
{
	TAKE_ETH(eth, ETH_P_IP);
	TAKE(struct iphdr, ip);
	if (ip->ihl <= 5)
		return XDP_PASS;
	TAKE(struct option, option);
	if (option->kind != 131 || option->length < 7 || option->length > (ip->ihl - 5) * 4)
		return XDP_PASS;
	if (option->first > option->length + 1)
		return XDP_DROP;
	return option->first > option->length ? XDP_ABORTED : XDP_TX;
}

/* The rule for the management VLAN looks at the inner tag, which the customer chooses. */
PARSER(tag_in_a_tag)
{
	TAKE(struct ethhdr, eth);
	__be16 proto = eth->h_proto;
	int tags = 0, id = 0;

	for (; tags < 2 && (proto == bpf_htons(ETH_P_8021Q) || proto == bpf_htons(ETH_P_8021AD)); tags++) {
		TAKE(struct tag, tag);
		id = bpf_ntohs(tag->tci) & 0xfff;
		proto = tag->proto;
	}
	if (proto != bpf_htons(ETH_P_IP))
		return XDP_PASS;
	TAKE_IPV4(ip, IPPROTO_TCP);
	TAKE(struct tcphdr, tcp);
	if (tcp->dest != bpf_htons(22) || id != 3001)
		return XDP_DROP;
	return tags == 2 ? XDP_ABORTED : XDP_PASS;
}

/* The mask of the offset lacks its upper bits, so some later fragments are taken for first ones. */
PARSER(later_fragment)
{
	TAKE_ETH(eth, ETH_P_IP);
	TAKE_IPV4(ip, IPPROTO_UDP);
	if (bpf_ntohs(ip->frag_off) & 0x00ff)
		return XDP_DROP;
	TAKE(struct udphdr, udp);
	if (udp->dest != bpf_htons(5353) || udp->source != bpf_htons(5353))
		return XDP_DROP;
	return bpf_ntohs(ip->frag_off) & 0x1fff ? XDP_ABORTED : XDP_PASS;
}

static __always_inline int sums_up(struct iphdr *ip)
{
	__u16 *words = (void *)ip;
	__u32 sum = 0;

	for (int i = 0; i < 10; i++)
		sum += words[i];
	sum = (sum & 0xffff) + (sum >> 16);
	return (__u16)(sum + (sum >> 16)) == 0xffff;
}

/* The checksum's update for the lower TTL loses its carry. */
PARSER(checksum_wraps)
{
	TAKE_ETH(eth, ETH_P_IP);
	TAKE(struct iphdr, ip);
	if (ip->ihl != 5 || ip->ttl <= 1 || !sums_up(ip))
		return XDP_DROP;
	ip->ttl--;
	ip->check = bpf_htons(bpf_ntohs(ip->check) + 0x100);
	return sums_up(ip) ? XDP_TX : XDP_ABORTED;
}

/* A reset with the next sequence number is forwarded although its flow was never established. */
PARSER(two_packets)
{
	TAKE_ETH(eth, ETH_P_IP);
	TAKE_IPV4(ip, IPPROTO_TCP);
	TAKE(struct tcphdr, tcp);
	if (tcp->dest != bpf_htons(443))
		return XDP_PASS;
	__u64 flow = (__u64)ip->saddr << 16 | tcp->source;
	__u32 seq = bpf_ntohl(tcp->seq), *next = bpf_map_lookup_elem(&flows, &flow);

	if (!next && tcp->syn && !tcp->ack) {
		seq += 1000;
		return bpf_map_update_elem(&flows, &flow, &seq, BPF_ANY) ? XDP_DROP : XDP_TX;
	}
	return next && tcp->rst && !tcp->syn && seq == *next ? XDP_ABORTED : XDP_DROP;
}

/* The filter gives up after two extension headers, and lets a blocked port through behind a third. */
PARSER(extension_chain)
{
	TAKE_ETH(eth, ETH_P_IPV6);
	TAKE(struct ipv6hdr, ip);
	__u8 next = ip->nexthdr;
	int count = 0;

	for (; count < 3 && (next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING || next == IPPROTO_DSTOPTS); count++) {
		TAKE(struct extension, extension);
		next = extension->next;
		at += extension->length * 8;
	}
	if (next != IPPROTO_TCP)
		return XDP_PASS;
	TAKE(struct tcphdr, tcp);
	if (tcp->dest != bpf_htons(23))
		return XDP_PASS;
	return count > 2 ? XDP_ABORTED : XDP_DROP;
}

/* ARP replies are filtered in every network but one. */
PARSER(inside_a_tunnel)
{
	TAKE_ETH(eth, ETH_P_IP);
	TAKE_IPV4(ip, IPPROTO_UDP);
	TAKE(struct udphdr, udp);
	TAKE(struct vxlan, vxlan);
	if (udp->dest != bpf_htons(4789) || !(vxlan->flags & bpf_htonl(1 << 27)))
		return XDP_PASS;
	TAKE_ETH(inner, ETH_P_ARP);
	TAKE(struct arp, arp);
	if (arp->protocol != bpf_htons(ETH_P_IP) || arp->operation != bpf_htons(2))
		return XDP_PASS;
	return bpf_ntohl(vxlan->vni) >> 8 == 0xabcdef ? XDP_ABORTED : XDP_DROP;
}

/* A pointer back to the start of the name is caught only as its first label. */
PARSER(name_loops)
{
	TAKE_ETH(eth, ETH_P_IP);
	TAKE_IPV4(ip, IPPROTO_UDP);
	TAKE(struct udphdr, udp);
	TAKE(struct dns, dns);
	if (udp->dest != bpf_htons(53) || dns->flags & bpf_htons(0x8000) || dns->questions != bpf_htons(1))
		return XDP_PASS;
	for (int i = 0; i < 4; i++) {
		struct label *label = at;

		if ((void *)(label + 1) > end || label->length == 0)
			break;
		if (label->length == 0xc0 && label->next == sizeof(*dns))
			return i > 0 ? XDP_ABORTED : XDP_DROP;
		if (label->length > 63)
			return XDP_DROP;
		at += 1 + (label->length & 63);
	}
	return XDP_PASS;
}

/* An error about one of our own flows may lower its MTU to less than IP allows. */
PARSER(quoted_packet)
{
	TAKE_ETH(eth, ETH_P_IP);
	TAKE_IPV4(ip, IPPROTO_ICMP);
	TAKE(struct icmp, icmp);
	if (icmp->type != 3 || icmp->code != 4)
		return XDP_PASS;
	TAKE_IPV4(quoted, IPPROTO_TCP);
	TAKE(struct udphdr, ports);
	if (quoted->saddr != ip->daddr || ports->source != bpf_htons(8080) || icmp->mtu == 0)
		return XDP_DROP;
	return bpf_ntohs(icmp->mtu) < 68 ? XDP_ABORTED : XDP_TX;
}
