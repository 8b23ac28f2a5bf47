#include <stdbool.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/ptrace.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_tracing.h>

/* The tests find lines by the comments at their ends. */

enum colour { RED, GREEN = 5 };
struct rule { __be32 address; __u32 limit; };

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4);
	__type(key, __be32);
	__type(value, struct rule);
} rules SEC(".maps"), spare SEC(".maps");

int landing(struct __sk_buff *skb);

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 2);
	__type(key, __u32);
	__array(values, int(struct __sk_buff *));
} jumps SEC(".maps") = { .values = { [1] = landing } };

enum colour colour = GREEN;
int balance = -3;
__u64 total;

SEC("xdp") int guard(struct xdp_md *ctx)
{
	bpf_xdp_adjust_head(ctx, 0); // adjust
	struct ethhdr *eth = (void *)(long)ctx->data;
	struct iphdr *ip = (void *)(eth + 1);

	if ((void *)(ip + 1) > (void *)(long)ctx->data_end) // bounds
		return XDP_ABORTED;
	if (eth->h_proto != bpf_htons(ETH_P_IP)) // protocol
		return XDP_PASS;
	struct rule *rule = bpf_map_lookup_elem(ip->ttl > 1 ? (void *)&rules : &spare, &ip->saddr); // lookup
	if (!rule) // missing
		return XDP_PASS;
	return XDP_DROP; // drop
}

SEC("tc") int typed(struct __sk_buff *skb)
{
	if (balance == -3) // signed
		total++;
	if (balance < sizeof(int)) // converted
		total++;
	if (colour == RED) // enum
		total++;
	bool large = total > 100; // stored
	switch (skb->mark) { // switch
	case 1:
		return large;
	case 2:
		return 2;
	}
	return 0;
}

static __always_inline int price(int item)
{
	return item + 1; // price
}

static int rebate(int item)
{
	return item - 1; // rebate
}

static __noinline int pay(int amount)
{
	bpf_printk("paying %d", amount); // print
	return amount; // paid
}

SEC("tc") int shop(struct __sk_buff *skb)
{
	int sum = price(skb->mark); // first
	sum += price(2); // second
	sum += bpf_get_prandom_u32() & 0; // random
	return pay(sum); // pay
}

SEC("tc") int landing(struct __sk_buff *skb)
{
	return 7; // landed
}

static __noinline int hop(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &jumps, skb->mark); // hop
	return skb->len > 0; // stayed
}

SEC("tc") int jump(struct __sk_buff *skb)
{
	int result = hop(skb); // jump
	return result + 1; // back
}

static long step(__u32 index, void *data)
{
	if (index & 1) // step
		total++;
	return 0; // stepped
}

SEC("tc") int repeat(struct __sk_buff *skb)
{
	bpf_loop(skb->mark, step, 0, 0); // loop
	return 0; // looped
}

SEC("tc") int nested(struct __sk_buff *skb)
{
	for (int i = 0; i < 2; i++) // outer
		for (int j = 0; j < 1; j++) // inner
			total++;
	return 0;
}

SEC("kprobe/vfs_read") int BPF_KPROBE(probe, long file, long buffer, long size)
{
	if (size > 4096) // size
		total++;
	return 0;
}

char LICENSE[] SEC("license") = "GPL";
