#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

static int key_of(__u32 mark) { return mark; }

/* Each program counts in the entry that key_of() names, so every undone run has something to put back. */
#define CASE(name, kind) \
	struct { \
		__uint(type, kind); \
		__uint(max_entries, 16); \
		__type(key, __u32); \
		__type(value, __u32); \
	} name SEC(".maps"); \
	SEC("tc") int count_in_##name(struct __sk_buff *skb) \
	{ \
		__u32 key = key_of(skb->mark), one = 1, *count = bpf_map_lookup_elem(&name, &key); \
		return count ? ++*count : bpf_map_update_elem(&name, &key, &one, BPF_ANY) + 1; \
	}

CASE(array, BPF_MAP_TYPE_ARRAY)
CASE(hash, BPF_MAP_TYPE_HASH)
CASE(lru_hash, BPF_MAP_TYPE_LRU_HASH)
