#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

struct rate {
	__u64 bytes;
	__u32 burst;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4);
	__type(key, __be32);
	__type(value, struct rate);
} rates SEC(".maps");

static __u64 spend(__u64 amount, struct rate *rate) { return amount + rate->bytes; }

SEC("tc") int twice(struct __sk_buff *skb)
{
	struct rate rate = { .bytes = 100 };

	return spend(4, &rate) + spend(5, &rate);
}

SEC("tc") int find(struct __sk_buff *skb)
{
	__be32 address = __builtin_bswap32(0x0a000001);

	return bpf_map_lookup_elem(&rates, &address) != 0;
}
