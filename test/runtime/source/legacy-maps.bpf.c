// WORDS is the size of a definition: 5 for libbpf, 7 for aya, 9 for iproute2.
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

struct definition {
	__u32 words[WORDS];
};

struct tally {
	__u32 hits, mark;
};

struct definition unused SEC("maps") = { { BPF_MAP_TYPE_HASH, 2, 2, 9 } };
struct definition tallies SEC("maps") = { { BPF_MAP_TYPE_ARRAY, 4, sizeof(struct tally), 1 } };
static struct definition hidden SEC("maps") = { { BPF_MAP_TYPE_ARRAY, 4, 4, 3 } };

// What BPF_ANNOTATE_KV_PAIR expands to.
struct ____btf_map_tallies {
	__u32 key;
	struct tally value;
} ____btf_map_tallies SEC(".maps.tallies");

SEC("tc") int count(struct __sk_buff *skb)
{
	__u32 key = 0, last = 2;
	struct tally *tally = bpf_map_lookup_elem(&tallies, &key);

	if (!tally || !bpf_map_lookup_elem(&hidden, &last))
		return -1;
	tally->mark = skb->mark;
	return ++tally->hits;
}

#if WORDS == 9
// The id 42, pinning, no inner map, and the slot 1 of the outer map whose inner id is 42.
struct definition inner SEC("maps") = { { BPF_MAP_TYPE_ARRAY, 4, 4, 1, 0, 42, 2, 0, 1 } };
struct definition outer SEC("maps") = { { BPF_MAP_TYPE_ARRAY_OF_MAPS, 4, 4, 2, 0, 0, 2, 42 } };

int next(struct __sk_buff *skb);

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, int(void *));
} modern SEC(".maps") = { .values = { (void *)next } };

SEC("tc") int next(struct __sk_buff *skb) { return 77; }

SEC("tc") int nested(struct __sk_buff *skb)
{
	__u32 slot = skb->mark, key = 0;
	void *map = bpf_map_lookup_elem(&outer, &slot);
	__u32 *value = map ? bpf_map_lookup_elem(map, &key) : 0;

	if (!value)
		bpf_tail_call(skb, &modern, 0);
	return value ? *value : -1;
}
#endif
