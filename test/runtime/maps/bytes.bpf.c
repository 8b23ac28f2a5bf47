#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

typedef char text_t[4];
struct tape { __u8 used; char cells[3]; };

#define MAP(name, kind, key_type, value_type) struct { \
	__uint(type, BPF_MAP_TYPE_##kind); __uint(max_entries, 4); __type(key, key_type); __type(value, value_type); \
} name SEC(".maps")

MAP(tapes, HASH, __u32, struct tape);
MAP(texts, HASH, __u32, text_t);
MAP(names, HASH, text_t, __u32);
MAP(counts, PERCPU_HASH, __u32, __u32);

text_t text;

SEC("tc") int nothing(struct __sk_buff *skb) { return 0; }
