#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

struct flow { __be32 source, dest; __be16 sport, dport; };
struct state { __u64 bytes; __u32 packets, backend; };

#define MAP(name, kind, key_type, value_type) \
	struct { \
		__uint(type, kind); \
		__uint(max_entries, 100000); \
		__type(key, key_type); \
		__type(value, value_type); \
	} name SEC(".maps")

MAP(hash_word, BPF_MAP_TYPE_HASH, __u32, __u32);
MAP(hash_struct, BPF_MAP_TYPE_HASH, struct flow, struct state);
MAP(array_word, BPF_MAP_TYPE_ARRAY, __u32, __u32);
MAP(array_struct, BPF_MAP_TYPE_ARRAY, __u32, struct state);

SEC("tc") int nothing(void *ctx) { return 0; }
